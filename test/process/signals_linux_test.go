package process_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/caracal-kv/caracal/test/process"
)

// unread is a process whose stdout and stderr go to a pipe that is full, and that nobody reads.
type unread struct {
	t      *testing.T
	cmd    *exec.Cmd
	pipe   *os.File
	exited chan struct{}
}

func startUnread(t *testing.T, args ...string) *unread {
	reader, writer, err := os.Pipe()
	check(t, err)
	t.Cleanup(func() { _ = reader.Close() })
	size, err := unix.FcntlInt(writer.Fd(), unix.F_GETPIPE_SZ, 0)
	check(t, err)
	_, err = writer.WriteString(strings.Repeat("\n", size))
	check(t, err)

	u := &unread{t: t, cmd: exec.Command(process.Binary(t), args...), pipe: reader, exited: make(chan struct{})}
	u.cmd.Dir, u.cmd.Env, u.cmd.Stdout, u.cmd.Stderr = t.TempDir(), []string{}, writer, writer
	check(t, u.cmd.Start())
	check(t, writer.Close())
	go func() {
		defer close(u.exited)
		_ = u.cmd.Wait() // the outcome is in ProcessState
	}()
	t.Cleanup(func() {
		_ = u.cmd.Process.Kill() // it may have exited
		<-u.exited
	})
	return u
}

// serveUnread starts serve or dev, and checks that it serves.
func serveUnread(t *testing.T, command string) *unread {
	addresses := process.Addresses(t, 6)
	u := startUnread(t, command, "--listen", addresses[0], "--http", addresses[3])
	process.Run(t, "status", "--wait", "50s", "--addr", addresses[0]).OK(t)
	wantPutAndGet(t, func(args ...string) process.Result { return process.Run(t, append(args, "--addr", addresses[0])...) })
	return u
}

func (u *unread) wait() syscall.WaitStatus {
	u.t.Helper()
	select {
	case <-u.exited:
	case <-time.After(process.Patience):
		u.t.Fatalf("%v has not exited", u.cmd)
	}
	return u.cmd.ProcessState.Sys().(syscall.WaitStatus)
}

func (u *unread) endWith(signal os.Signal) syscall.WaitStatus {
	u.t.Helper()
	check(u.t, u.cmd.Process.Signal(signal))
	return u.wait()
}

func TestHostsServeAndStopWhileNobodyReadsTheirOutput(t *testing.T) {
	for _, command := range []string{"serve", "dev"} {
		t.Run(command, func(t *testing.T) {
			u := serveUnread(t, command)
			if status := u.endWith(syscall.SIGTERM); status.ExitStatus() != 0 {
				t.Errorf("it ended with %v", u.cmd.ProcessState)
			}
		})
	}
}

func TestAHostThatCannotStartExitsWhileNobodyReadsItsLog(t *testing.T) {
	u := startUnread(t, "serve", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--data", "/dev/null/data")
	if status := u.wait(); status.ExitStatus() != 3 {
		t.Errorf("it ended with %v", u.cmd.ProcessState)
	}
}

func TestALogThatIsReadLateLosesNothing(t *testing.T) {
	u := serveUnread(t, "serve")
	check(t, u.pipe.SetReadDeadline(time.Now().Add(process.Patience)))
	lines := bufio.NewScanner(u.pipe)
	for lines.Scan() {
		if strings.Contains(lines.Text(), "msg=serving") {
			return
		}
	}
	t.Errorf("the log lacks the line of its start: %v", lines.Err())
}

func TestAWatchThatNobodyReadsStopsAtASignal(t *testing.T) {
	cluster := process.StartAlone(t)
	cluster.Run("put", "key", "value").OK(t)
	u := startUnread(t, "watch", "--prefix", "k", "--contents", "--addr", cluster.Hosts[0].Address)
	process.Eventually(t, func() error {
		waits, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/syscall", u.cmd.Process.Pid))
		for _, path := range waits {
			if call, _ := os.ReadFile(path); strings.HasPrefix(string(call), fmt.Sprintf("%d 0x1 ", syscall.SYS_WRITE)) {
				return nil
			}
		}
		return fmt.Errorf("no thread is writing to stdout (%w)", err)
	})
	if status := u.endWith(syscall.SIGTERM); !status.Exited() {
		t.Errorf("it ended with %v", u.cmd.ProcessState)
	}
}

// The runtime takes these signals for fatal errors, and ends the process as it does after a panic.
func TestACrashAbortsWithoutACoreFileEvenIfNobodyReadsItsReport(t *testing.T) {
	var before syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_CORE, &before))
	check(t, syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{Cur: before.Max, Max: before.Max}))
	t.Cleanup(func() { check(t, syscall.Setrlimit(syscall.RLIMIT_CORE, &before)) })
	for _, signal := range []syscall.Signal{syscall.SIGSEGV, syscall.SIGQUIT} {
		u := serveUnread(t, "serve")
		if status := u.endWith(signal); status.Signal() != syscall.SIGABRT || status.CoreDump() {
			t.Errorf("after %v it ended with %v", signal, u.cmd.ProcessState)
		}
	}
}

func TestACrashIsReportedOnStderr(t *testing.T) {
	h := process.StartAlone(t).Hosts[0]
	h.Signal(syscall.SIGQUIT)
	if code := h.Wait(); code != -1 || !regexp.MustCompile(`(?s)SIGQUIT.*\ngoroutine 1 `).MatchString(h.Output()) {
		t.Errorf("want an end by a signal and the goroutines' stacks, got exit code %d", code)
	}
}

func TestServeCarriesOnAfterAHangup(t *testing.T) {
	cluster := process.StartAlone(t)
	h := cluster.Hosts[0]
	h.Signal(syscall.SIGHUP)
	h.WaitFor("ignored SIGHUP")
	wantPutAndGet(t, cluster.Run)
	if code := h.Terminate(); code != 0 {
		t.Errorf("exit code %d", code)
	}
}

func TestDevStopsAtAHangupUnlessUnderNohup(t *testing.T) {
	start := func(first string) (*process.Process, string) {
		addresses := process.Addresses(t, 2)
		dev := process.New(t, "env", first, process.Binary(t), "dev", "--hosts", "1", "--listen", addresses[0], "--http", addresses[1])
		dev.Start()
		dev.WaitFor(" status --addr ")
		dev.Signal(syscall.SIGHUP)
		return dev, addresses[0]
	}
	// The tests themselves may run under nohup.
	dev, _ := start("--default-signal=HUP")
	if code := dev.Wait(); code != 0 || !strings.Contains(dev.Output(), "Stopping at SIGHUP") {
		t.Errorf("exit code %d, want 0 and the reason", code)
	}

	dev, address := start("nohup")
	process.Run(t, "put", "key", "value", "--addr", address).OK(t)
	interrupt(t, dev)
}
