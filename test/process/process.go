package process

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// A failed test prints so many lines, of so many of a process's last runs.
const (
	maxLogLines = 200
	maxLogRuns  = 4
)

// Process is a long-running caracal command, which can be started again with
// the same arguments.
type Process struct {
	t       testing.TB
	program string
	args    []string
	// logs holds a file for the output of each run.
	logs []string
	dir  string

	cmd    *exec.Cmd
	exited chan struct{}
}

// New returns a process that has not started yet. It runs in an empty directory.
func New(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, program: program, args: args, dir: t.TempDir()}
	t.Cleanup(func() {
		if p.Running() {
			p.Kill()
		}
		p.report()
	})
	return p
}

// Use makes the next Start run another program.
func (p *Process) Use(program string) { p.program = program }

// Start runs the process, and does not wait for it to be ready.
func (p *Process) Start() {
	p.t.Helper()
	if p.Running() {
		p.t.Fatalf("%v is running already", p)
	}
	log, err := os.Create(filepath.Join(p.dir, fmt.Sprintf("run-%d.log", len(p.logs)+1)))
	if err != nil {
		p.t.Fatal(err)
	}
	defer func() { _ = log.Close() }()
	cmd := exec.Command(p.program, p.args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = p.dir, environment(), log, log
	dieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		p.t.Fatal(err)
	}
	exited := make(chan struct{})
	p.cmd, p.exited, p.logs = cmd, exited, append(p.logs, log.Name())
	go func() {
		defer close(exited)
		_ = cmd.Wait() // the outcome is in cmd.ProcessState
	}()
}

// Running reports whether the process has started and not exited.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

// Signal sends a signal. The test fails if the process had exited by itself.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Errorf("signal %v to %v: %v", signal, p, err)
	}
}

// Wait returns the exit code once the process has exited: -1 if it was killed.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%v has not exited after %v", p, Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Kill is kill -9. It returns once the process is gone.
func (p *Process) Kill() {
	p.t.Helper()
	p.Signal(syscall.SIGKILL)
	p.Wait()
}

// Terminate sends SIGTERM, and returns the exit code.
func (p *Process) Terminate() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// ResidentBytes returns how much memory the running process holds. It needs Linux.
func (p *Process) ResidentBytes() (int64, error) {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", p.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	var size, resident int64
	_, err = fmt.Sscan(string(statm), &size, &resident)
	return resident * int64(os.Getpagesize()), err
}

// PeakResidentBytes returns the most memory that the running process has held. It needs Linux.
func (p *Process) PeakResidentBytes() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	if err != nil {
		return 0, err
	}
	var kibibytes int64
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(rest, &kibibytes)
	return kibibytes << 10, err
}

// PID returns the process id of the latest run.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Output returns what the latest run has written to stdout and stderr.
func (p *Process) Output() string { return p.read(p.logs[len(p.logs)-1]) }

// AllOutput returns what every run has written, each under a heading.
func (p *Process) AllOutput() string {
	var all strings.Builder
	for i, log := range p.logs {
		fmt.Fprintf(&all, "run %d of %v:\n%s", i+1, p, p.read(log))
	}
	return all.String()
}

// WaitFor waits until the latest run has written text.
func (p *Process) WaitFor(text string) {
	p.t.Helper()
	Eventually(p.t, func() error {
		running := p.Running()
		if strings.Contains(p.Output(), text) {
			return nil
		}
		if !running {
			p.t.Fatalf("%v exited without writing %q", p, text)
		}
		return fmt.Errorf("%v has not written %q", p, text)
	})
}

func (p *Process) String() string { return "`caracal " + strings.Join(p.args, " ") + "`" }

func (p *Process) read(log string) string {
	text, err := os.ReadFile(log)
	if err != nil {
		p.t.Error(err)
	}
	return string(text)
}

// report fails the test for a panic that it did not notice, and prints the
// output if the test has failed.
func (p *Process) report() {
	for _, log := range p.logs {
		if text := "\n" + p.read(log); strings.Contains(text, "\npanic: ") || strings.Contains(text, "\nfatal error: ") {
			p.t.Errorf("%v crashed", p)
		}
	}
	if !p.t.Failed() {
		return
	}
	for i := max(len(p.logs)-maxLogRuns, 0); i < len(p.logs); i++ {
		lines := strings.SplitAfter(p.read(p.logs[i]), "\n")
		if extra := len(lines) - maxLogLines; extra > 0 {
			lines = slices.Replace(lines, maxLogLines/2, maxLogLines/2+extra, fmt.Sprintf("... %d lines ...\n", extra))
		}
		p.t.Logf("run %d of %v:\n%s", i+1, p, strings.Join(lines, ""))
	}
}
