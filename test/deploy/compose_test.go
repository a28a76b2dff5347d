package deploy

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"reflect"
	"slices"
	"sync"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

var withDocker = flag.Bool("deploy.docker", false, "run the Compose cluster in Docker")

const recordsPerRound = 100

func TestComposeClusterKeepsItsDataAtANewAddress(t *testing.T) {
	if !*withDocker {
		t.Skip("pass -deploy.docker")
	}
	p := newProject(t)
	p.compose("up", "--build", "--detach")
	p.waitHealthy()
	for _, service := range services {
		checkConfined(t, p.container(service))
	}
	members := p.members("host1")
	p.write("host1", "a")

	// The bootstrap server goes, and a host of another cluster takes its address.
	old := p.container("host1")
	p.stop("host1")
	p.compose("rm", "--force", "host1")
	stranger := p.docker("create", "--network", p.network(), "--dns", "127.0.0.1", old.Image, "serve", "--insecure", "--advertise", "127.0.0.1:7400")
	removeStranger := sync.OnceFunc(func() { p.docker("rm", "--force", "--volumes", stranger) })
	t.Cleanup(removeStranger)
	p.docker("start", stranger)
	p.write("host2", "b")

	p.compose("up", "--detach", "host1")
	moved := p.container("host1")
	if t.Logf("host1 was at %s, and is at %s", p.ip(old), p.ip(moved)); moved.ID == old.ID || p.ip(moved) == "" || p.ip(moved) == p.ip(old) {
		t.Fatal("host1 has not moved")
	}
	p.waitHealthy()
	p.caracal("host1", "check")

	// Without host2 there is a majority only if host1 takes part.
	p.stop("host2")
	p.write("host3", "c")
	p.read("host1", "a", "b", "c")

	// Only the volumes are left.
	p.stop("host1", "host3")
	removeStranger()
	p.compose("down")
	p.compose("up", "--detach")
	p.waitHealthy()
	p.read("host2", "a", "b", "c")
	if now := p.members("host2"); !slices.Equal(now, members) || len(now) != len(services) {
		t.Errorf("the members were %q, and are %q", members, now)
	}
}

func checkConfined(t *testing.T, c container) {
	if c.Config.User != "65532:65532" {
		t.Errorf("the user is %q", c.Config.User)
	}
	for port, bindings := range c.NetworkSettings.Ports {
		if len(bindings) != 1 || bindings[0].HostIP != "127.0.0.1" {
			t.Errorf("%s is published at %v", port, bindings)
		}
	}
}

// stop fails the test unless the hosts exit by themselves: one that Docker kills exits 137.
func (p *project) stop(services ...string) {
	p.t.Helper()
	p.compose(append([]string{"stop"}, services...)...)
	for _, service := range services {
		if state := p.container(service).State; state.Running || state.ExitCode != 0 {
			p.t.Fatalf("%s has not stopped gracefully: %+v", service, state)
		}
	}
}

// through runs work with a client outside Docker. As for a user, the names that
// the hosts advertise lead nowhere.
func (p *project) through(service string, work func(context.Context, *client.Client)) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), process.Patience)
	defer cancel()
	published := p.container(service).published("7400")
	c, err := client.Dial(ctx, []string{published}, client.WithDialer(func(ctx context.Context, address string) (net.Conn, error) {
		if address != published {
			return nil, errors.New("no such host")
		}
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}))
	must(p.t, err)
	defer func() { _ = c.Close() }()
	work(ctx, c)
}

func (p *project) members(service string) (members []string) {
	p.through(service, func(ctx context.Context, c *client.Client) {
		status, err := c.Status(ctx)
		must(p.t, err)
		for _, h := range status.Hosts {
			members = append(members, fmt.Sprint(status.Cluster, " ", h.ID, " ", h.Address))
		}
	})
	return members
}

func pairsOf(rounds ...string) (pairs []kv.Pair) {
	for _, round := range rounds {
		for i := range recordsPerRound {
			pairs = append(pairs, kv.Pair{Key: fmt.Appendf(nil, "%s%03d", round, i), Value: fmt.Append(nil, i, round)})
		}
	}
	return pairs
}

func (p *project) write(service, round string) {
	p.through(service, func(ctx context.Context, c *client.Client) {
		_, err := c.Schema(kv.DefaultSchema).PutMany(ctx, pairsOf(round))
		must(p.t, err)
	})
}

func (p *project) read(service string, rounds ...string) {
	p.through(service, func(ctx context.Context, c *client.Client) {
		var found []kv.Pair
		for record, err := range c.Schema(kv.DefaultSchema).Scan(ctx, kv.Range{}) {
			must(p.t, err)
			found = append(found, kv.Pair{Key: record.Key, Value: record.Value})
		}
		if !reflect.DeepEqual(found, pairsOf(rounds...)) {
			p.t.Fatalf("after the rounds %q, %s has %q", rounds, service, found)
		}
	})
}
