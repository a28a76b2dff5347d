package cli

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// unblockCrashReports keeps a full pipe from holding up a crash, and returns the stderr to log to.
//
// The runtime writes its report straight to descriptor 2, with the whole process frozen. If that
// blocks, the host neither serves nor exits. So a pipe is opened once more, without blocking, as
// descriptor 2, and what does not fit is lost. To set the flag on the descriptor that was
// inherited would set it for every process that shares the pipe.
func unblockCrashReports() *os.File {
	info, err := os.Stderr.Stat()
	if err != nil || info.Mode()&fs.ModeNamedPipe == 0 {
		return os.Stderr
	}
	reopened, err := unix.Open("/proc/self/fd/2", unix.O_WRONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return os.Stderr
	}
	defer func() { _ = unix.Close(reopened) }()
	inherited, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return os.Stderr
	}
	_ = unix.Dup3(reopened, unix.Stderr, 0) // or else both descriptors block, as before
	return os.NewFile(uintptr(inherited), "stderr")
}
