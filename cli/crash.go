package cli

import (
	"os"
	"runtime/debug"
	"syscall"
)

// abortOnCrash makes a panic, a fatal error or SIGQUIT end the process with SIGABRT. Go would
// exit 2, which here means wrong usage, and after which systemd is told not to restart a host.
//
// SIGABRT may leave a core file, which would hold users' data and the host's key. So there is
// none unless GOTRACEBACK=crash asks for it, as with any Go program.
func abortOnCrash() {
	if os.Getenv("GOTRACEBACK") != "crash" && !forbidCoreFiles() {
		return
	}
	debug.SetTraceback("crash")
}

// forbidCoreFiles sets their limit to one byte, and not to none. Linux ignores a limit of zero
// where it pipes cores to a program, and takes a limit of one to mean that it must not.
func forbidCoreFiles() bool {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_CORE, &limit); err != nil {
		return false
	}
	limit.Cur = min(1, limit.Max)
	return syscall.Setrlimit(syscall.RLIMIT_CORE, &limit) == nil
}
