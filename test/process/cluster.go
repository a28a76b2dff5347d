package process

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// Host is one `caracal serve`.
type Host struct {
	*Process
	Data, Address, HTTP string
}

// NewHost returns a host with a directory and ports of its own, not started yet.
func NewHost(t testing.TB, flags ...string) *Host {
	t.Helper()
	addresses := Addresses(t, 2)
	h := &Host{Data: filepath.Join(t.TempDir(), "data"), Address: addresses[0], HTTP: addresses[1]}
	h.Process = New(t, Binary(t), append([]string{"serve", "--data", h.Data, "--listen", h.Address, "--http", h.HTTP}, flags...)...)
	return h
}

// Cluster is the hosts that should be running. It starts with the bootstrap server first.
type Cluster struct {
	t     testing.TB
	Hosts []*Host
}

// NewCluster returns hosts that have not started yet. Each gets flags too.
func NewCluster(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	first := NewHost(t, append([]string{"--bootstrap", strconv.Itoa(size)}, flags...)...)
	c := &Cluster{t: t, Hosts: []*Host{first}}
	for len(c.Hosts) < size {
		c.Hosts = append(c.Hosts, NewHost(t, append([]string{"--join", first.Address}, flags...)...))
	}
	return c
}

// StartCluster returns a healthy cluster.
func StartCluster(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	c := NewCluster(t, size, flags...)
	for _, h := range c.Hosts {
		h.Start()
	}
	c.WaitHealthy()
	return c
}

// StartAlone returns a healthy cluster of one, made by `serve` with no flags to form it.
func StartAlone(t testing.TB) *Cluster {
	t.Helper()
	c := &Cluster{t: t, Hosts: []*Host{NewHost(t)}}
	c.Hosts[0].Start()
	c.WaitHealthy()
	return c
}

// Join starts a host that joins through the latest one, and does not wait for it.
func (c *Cluster) Join(flags ...string) *Host {
	c.t.Helper()
	h := NewHost(c.t, append([]string{"--join", c.Hosts[len(c.Hosts)-1].Address}, flags...)...)
	c.Hosts = append(c.Hosts, h)
	h.Start()
	return h
}

// Forget stops counting on a host that is gone for good.
func (c *Cluster) Forget(h *Host) {
	c.Hosts = slices.DeleteFunc(slices.Clone(c.Hosts), func(one *Host) bool { return one == h })
}

// Dial returns a thick client, which is closed when the test ends.
func (c *Cluster) Dial() *client.Client {
	c.t.Helper()
	connection, err := client.Dial(Context(c.t), c.Addresses())
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() { _ = connection.Close() })
	return connection
}

// Run runs a caracal command against the cluster.
func (c *Cluster) Run(args ...string) Result {
	c.t.Helper()
	return Run(c.t, append([]string{"--addr", strings.Join(c.Addresses(), ","), "--timeout", (Patience / 2).String()}, args...)...)
}

// WaitHealthy waits until the cluster is healthy with every host up.
func (c *Cluster) WaitHealthy() (status kv.Status) {
	c.t.Helper()
	Eventually(c.t, func() (err error) {
		for _, h := range c.Hosts {
			if !h.Running() {
				c.t.Fatalf("%v is not running", h)
			}
		}
		if status, err = c.status(); err != nil {
			return err
		}
		down := slices.ContainsFunc(status.Hosts, func(h kv.Host) bool { return h.State != kv.HostUp })
		if !status.Healthy || down || len(status.Hosts) < len(c.Hosts) {
			return fmt.Errorf("the cluster is not healthy: %+v", status)
		}
		return nil
	})
	return status
}

// status gives up soon, so that WaitHealthy notices a host that has exited.
func (c *Cluster) status() (kv.Status, error) {
	ctx, cancel := context.WithTimeout(c.t.Context(), 5*time.Second)
	defer cancel()
	connection, err := client.Dial(ctx, c.Addresses())
	if err != nil {
		return kv.Status{}, err
	}
	defer func() { _ = connection.Close() }()
	return connection.Status(ctx)
}

// Addresses returns where the hosts listen.
func (c *Cluster) Addresses() []string {
	addresses := make([]string, len(c.Hosts))
	for i, h := range c.Hosts {
		addresses[i] = h.Address
	}
	return addresses
}

// Context returns a context that ends with the test, or after Patience.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}
