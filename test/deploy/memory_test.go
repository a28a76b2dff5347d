package deploy

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const containerBytes = 512 << 20

// runLimited starts a host alone in a container with containerBytes and no swap, and returns its id.
func (p *project) runLimited(flags ...string) string {
	p.t.Helper()
	limit := fmt.Sprint(containerBytes)
	id := p.docker(append([]string{
		"run", "--detach", "--memory", limit, "--memory-swap", limit, "--publish", "127.0.0.1::7400",
		p.name, "serve", "--insecure", "--advertise", "127.0.0.1:7400",
	}, flags...)...)
	p.t.Cleanup(func() { p.docker("rm", "--force", "--volumes", id) })
	process.Eventually(p.t, func() error {
		if result := p.run("docker", "exec", id, "caracal", "ready"); result.Code != 0 {
			return errors.New(result.Stderr)
		}
		return nil
	})
	return id
}

// fill puts values of a size from many writers, until each is told that there is no room.
func fill(t *testing.T, schema *client.Schema, writers, valueBytes int) {
	ctx, value := process.Context(t), bytes.Repeat([]byte("v"), valueBytes)
	var puts atomic.Int64
	var running sync.WaitGroup
	for range writers {
		running.Go(func() {
			var err error
			for err == nil {
				_, err = schema.Put(ctx, fmt.Append(nil, puts.Add(1)), value)
			}
			// A client gives up a connection that is silent for 1.5 s, as on a busy machine. The next try of
			// a write that was open there is refused too, but the write's outcome is then rightly unknown.
			refusedOnRetry := errors.Is(err, kv.ErrOutcomeUnknown) && strings.Contains(err.Error(), "is full")
			if !errors.Is(err, kv.ErrDiskFull) && !refusedOnRetry {
				t.Errorf("a put failed with %v, and was not refused for want of room", err)
			}
		})
	}
	running.Wait()
	t.Logf("the host took %d MiB in values of %d bytes", (puts.Load()-int64(writers))*int64(valueBytes)>>20, valueBytes)
}

func TestAHostInASmallContainerRefusesWritesAndIsNotKilled(t *testing.T) {
	if !*withDocker {
		t.Skip("pass -deploy.docker")
	}
	p := newProject(t)
	p.docker("build", "--tag", p.name, ".")
	t.Cleanup(func() { p.docker("rmi", p.name) })

	for _, valueBytes := range []int{1 << 10, 64 << 10, 1 << 20, kv.MaxValueBytes} {
		id := p.runLimited()
		p.docker("exec", id, "caracal", "schema", "create", "cache", "--store", "memory")
		c, err := client.Dial(process.Context(t), []string{p.inspect(id).published("7400")}, client.Thin())
		must(t, err)
		fill(t, c.Schema("cache"), 32, valueBytes)
		must(t, c.Close())
		if state := p.inspect(id).State; !state.Running {
			t.Fatalf("the container is %+v", state)
		}
	}

	log := p.run("docker", "logs", p.runLimited("--memory", "1GiB")).Stderr
	if !strings.Contains(log, "does not fit the memory limit") {
		t.Errorf("--memory 1GiB gets no warning:\n%s", log)
	}
}
