package upgrade

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

// load is a running ./load.
type load struct {
	t      *testing.T
	stdin  io.Closer
	output string
	exited chan struct{}
}

func (r release) startLoad(t *testing.T, cluster *process.Cluster) *load {
	l := &load{t: t, output: filepath.Join(t.TempDir(), "output"), exited: make(chan struct{})}
	output, err := os.Create(l.output)
	check(t, err)
	defer func() { _ = output.Close() }()
	cmd := exec.CommandContext(t.Context(), r.load, cluster.Addresses()...)
	cmd.Stdout, cmd.Stderr = output, output
	l.stdin, err = cmd.StdinPipe()
	check(t, err)
	check(t, cmd.Start())
	go func() {
		defer close(l.exited)
		_ = cmd.Wait() // Its output says how it ended.
	}()
	t.Cleanup(func() { <-l.exited })
	return l
}

// report is what the load has printed.
type report struct {
	rounds int
	// unknown has the puts whose outcome was unknown.
	unknown []string
	rest    string
}

func (l *load) read() (r report) {
	text, err := os.ReadFile(l.output)
	check(l.t, err)
	for line := range strings.Lines(string(text)) {
		switch {
		case line == "round\n":
			r.rounds++
		case strings.HasPrefix(line, "unknown"):
			r.unknown = append(r.unknown, line)
		default:
			r.rest += line
		}
	}
	return r
}

// awaitRounds waits until every worker has begun and finished some more steps.
func (l *load) awaitRounds() {
	l.t.Helper()
	const more = 3
	before := l.read().rounds
	process.Eventually(l.t, func() error {
		now := l.read()
		if now.rest != "" {
			l.t.Fatal(now.rest)
		}
		if now.rounds < before+more {
			return fmt.Errorf("the load has done %d rounds of %d", now.rounds-before, more)
		}
		return nil
	})
}

// finish has the load check all that it has written.
func (l *load) finish() {
	l.t.Helper()
	check(l.t, l.stdin.Close())
	<-l.exited
	final := l.read()
	if final.rest != "verified\n" {
		l.t.Fatal(final.rest)
	}
	l.t.Logf("the load did %d rounds, and these outcomes were unknown: %q", final.rounds, final.unknown)
}
