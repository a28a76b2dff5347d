package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/caracal-kv/caracal/cli/ycsb"
)

const (
	// waitLimit bounds each wait for servers, and each run beyond its duration.
	waitLimit = 5 * time.Minute
	pollEvery = 50 * time.Millisecond
	// Ports are taken from below the range that the kernel gives to connections.
	firstPort, lastPort = 21000, 32000
)

// lab is a command's settings, its directory and every process that it has started.
type lab struct {
	rounds         int
	duration       time.Duration
	workloads      []ycsb.Workload
	idlePartitions int
	asJSON         bool
	// parent is where dir is made.
	parent                string
	binary, plot, profile string

	dir       string
	port      int
	processes []*process
}

func (l *lab) open(ctx context.Context) (err error) {
	if l.dir, err = os.MkdirTemp(l.parent, "caracal-bench-"); err != nil {
		return err
	}
	if l.dir, err = filepath.Abs(l.dir); err == nil && l.binary == "" {
		l.binary, err = l.build(ctx, "..", "./cmd/caracal", "caracal")
	}
	return err
}

// build builds as scripts/release does: without cgo and with -trimpath. Go itself finds a
// default.pgo in the package's directory.
func (l *lab) build(ctx context.Context, module, pkg, name string) (string, error) {
	progress("building %s", name)
	path := filepath.Join(l.dir, name)
	cmd := exec.CommandContext(ctx, "go", "build", "-C", module, "-trimpath", "-o", path, pkg)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	output, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", name, err, output)
	}
	return path, nil
}

func (l *lab) close() {
	for _, p := range l.processes {
		p.kill()
	}
	if l.dir != "" {
		_ = os.RemoveAll(l.dir)
	}
}

// addresses returns some that nothing listens on.
func (l *lab) addresses(count int) (free []string, err error) {
	for l.port = max(l.port, firstPort); len(free) < count; l.port++ {
		if l.port > lastPort {
			return nil, errors.New("there is no free port")
		}
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", l.port)); err == nil {
			free = append(free, listener.Addr().String())
			_ = listener.Close()
		}
	}
	return free, nil
}

// start runs a server, with dataFlag naming a new directory.
func (l *lab) start(path, dataFlag string, args ...string) (*process, error) {
	dir := filepath.Join(l.dir, fmt.Sprint("server", len(l.processes)+1))
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	p := &process{path: path, args: append(args, dataFlag, dir), log: dir + ".log"}
	l.processes = append(l.processes, p)
	return p, p.start()
}

// lastWords returns the end of the log of each server that has exited by itself.
func (l *lab) lastWords() string {
	var words strings.Builder
	for _, p := range l.processes {
		if log, err := os.ReadFile(p.log); err == nil && p.died() {
			fmt.Fprintf(&words, "\n%s ended with %v:\n%s", filepath.Base(p.path), p.cmd.ProcessState, log[max(len(log)-2000, 0):])
		}
	}
	return words.String()
}

// until repeats try until it succeeds.
func until(ctx context.Context, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	for {
		err := try(ctx)
		if err == nil || sleep(ctx, pollEvery) != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
