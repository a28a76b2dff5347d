package process

import (
	"os/exec"
	"strings"
	"testing"
	"time"
)

// Patience bounds every wait. It is there to end a test that hangs, and is far
// longer than anything should take on a busy machine.
const Patience = time.Minute

// Result is what a command left behind.
type Result struct {
	Code           int
	Stdout, Stderr string
}

// Run runs caracal to its end, in an empty directory.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return RunCommand(t, exec.Command(Binary(t), args...))
}

// RunCommand runs any command to its end. Unless cmd says otherwise, it has an
// empty directory and no CARACAL_ variables.
func RunCommand(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	if cmd.Dir == "" {
		cmd.Dir = t.TempDir()
	}
	if cmd.Env == nil {
		cmd.Env = environment()
	}
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	dieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	overdue := time.AfterFunc(Patience, func() { _ = cmd.Process.Kill() })
	_ = cmd.Wait() // the outcome is in cmd.ProcessState
	if !overdue.Stop() {
		t.Fatalf("%v has not ended after %v:\n%s%s", cmd, Patience, &stdout, &stderr)
	}
	return Result{Code: cmd.ProcessState.ExitCode(), Stdout: stdout.String(), Stderr: stderr.String()}
}

// OK returns stdout, and fails the test unless the command exited 0.
func (r Result) OK(t testing.TB) string {
	t.Helper()
	if r.Code != 0 {
		t.Fatalf("exit code %d:\n%s%s", r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}

// Eventually waits until check returns nil, or fails the test with its last error.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	poll := time.NewTicker(20 * time.Millisecond)
	defer poll.Stop()
	for err := check(); err != nil; err = check() {
		if now := <-poll.C; now.After(deadline) {
			t.Fatalf("after %v: %v", Patience, err)
		}
	}
}
