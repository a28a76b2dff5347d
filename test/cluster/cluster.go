// Package cluster runs whole hosts and clients on a fake network, disk and
// clock, inside one testing/synctest bubble. Time passes only when every
// goroutine waits, so a test can sit out minutes, and state bounds on time that
// do not depend on the machine.
package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
)

const (
	pollInterval = 50 * time.Millisecond
	// patience is how long the helpers wait for what should happen.
	patience = 2 * time.Minute
	// shownDecisions is how many of the last a failure prints.
	shownDecisions = 40
)

// Cluster is some machines on one network. Its methods belong to the test's own
// goroutine.
type Cluster struct {
	T        *testing.T
	Network  *sim.Network
	Machines []*Machine

	seed        uint64
	log         *journal
	meddler     meddler
	clients     []*client.Client
	clientNames []string
}

// Run calls test in a bubble with a cluster of no machines, and stops all that
// the test has started. A failure prints the seed and the hosts' logs.
func Run(t *testing.T, seed uint64, test func(*Cluster)) {
	t.Helper()
	sim.Run(t, seed, func(t *testing.T) {
		c := &Cluster{T: t, Network: sim.NewNetwork(seed), seed: seed, log: &journal{counts: map[string]int{}}}
		c.meddler.random = rand.New(rand.NewPCG(seed, 1))
		defer c.close()
		test(c)
	})
}

// RunHosts is Run with a healthy cluster of so many hosts.
func RunHosts(t *testing.T, hosts int, test func(*Cluster)) {
	t.Helper()
	Run(t, 1, func(c *Cluster) {
		c.Form(hosts)
		test(c)
	})
}

// Form starts a new cluster of so many hosts, and waits until it is healthy.
func (c *Cluster) Form(hosts int) {
	c.T.Helper()
	for i := range hosts {
		m := c.Add()
		if i == 0 {
			m.Config.Bootstrap, m.Config.Join = hosts, nil
		}
		m.Start()
	}
	c.WaitHealthy()
}

func (c *Cluster) close() {
	if m := c.member(); m != nil && c.T.Failed() {
		decisions, _ := m.client().Decisions(c.Within(5*time.Second), shownDecisions)
		for _, d := range decisions {
			c.T.Logf("%s %s: %s: %s", d.Time.Format("15:04:05.000"), d.State, d.Action, d.Reason)
		}
	}
	for _, one := range c.clients {
		_ = one.Close()
	}
	for _, m := range c.Machines {
		m.Kill()
	}
	time.Sleep(time.Second) // net/http lingers over some connections that it closes
	if c.T.Failed() {
		c.T.Logf("the hosts' logs end:\n%s", c.log.tail())
		if file, err := os.CreateTemp("", fmt.Sprintf("caracal-seed%d-*.log", c.seed)); err == nil {
			_, err = file.WriteString(c.log.all())
			c.T.Logf("they are kept whole in %s (%v)", file.Name(), errors.Join(err, file.Close()))
		}
	}
}

// Notef adds a line to the logs that a failure prints.
func (c *Cluster) Notef(format string, args ...any) {
	slog.New(slog.NewTextHandler(c.log, nil)).Info("TEST: " + fmt.Sprintf(format, args...))
}

// Context returns a context for a call that should succeed.
func (c *Cluster) Context() context.Context { return c.Within(patience) }

// Within returns a context that ends after d.
func (c *Cluster) Within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	c.T.Cleanup(cancel)
	return ctx
}

// Client returns a client, on a machine of its own, that knows every address.
func (c *Cluster) Client(opts ...client.Option) *client.Client {
	c.T.Helper()
	return c.ClientOn(fmt.Sprintf("client%d", len(c.clients)+1), c.Machines, opts...)
}

// ClientOn returns a client, on a new machine with a name, that knows the
// addresses of some hosts.
func (c *Cluster) ClientOn(name string, of []*Machine, opts ...client.Option) *client.Client {
	c.T.Helper()
	var addresses []string
	for _, m := range of {
		addresses = append(addresses, m.Config.Listen)
	}
	dialed, err := client.Dial(c.Context(), addresses, append(opts, client.WithDialer(c.Network.Node(name).Dial))...)
	c.Must(err)
	c.clients, c.clientNames = append(c.clients, dialed), append(c.clientNames, name)
	return dialed
}

// ClientNames returns the names of the clients' machines.
func (c *Cluster) ClientNames() []string { return c.clientNames }

// Must ends the test on an error.
func (c *Cluster) Must(err error) {
	c.T.Helper()
	if err != nil {
		c.T.Fatal(err)
	}
}

// Eventually waits until check returns nil.
func (c *Cluster) Eventually(check func() error) {
	c.T.Helper()
	for start := time.Now(); ; time.Sleep(pollInterval + time.Since(start)/20) {
		err := check()
		if err == nil {
			return
		}
		if time.Since(start) > patience {
			c.T.Fatalf("after %v: %v", patience, err)
		}
	}
}

// Status returns the cluster's status as a running machine sees it.
func (c *Cluster) Status() (kv.Status, error) {
	if m := c.member(); m != nil {
		return m.client().Status(c.Within(10 * time.Second))
	}
	return kv.Status{}, kv.ErrUnavailable.Withf("no member is running")
}

func (c *Cluster) member() *Machine {
	for _, m := range c.Machines {
		if m.Running() && m.ID() != 0 {
			return m
		}
	}
	return nil
}

// WaitHealthy waits until the cluster is healthy, and returns its status.
func (c *Cluster) WaitHealthy() (status kv.Status) {
	c.T.Helper()
	c.Eventually(func() (err error) {
		for _, m := range c.Machines {
			if m.Running() && m.ID() == 0 {
				return fmt.Errorf("%s is not a member", m.Name)
			}
		}
		if status, err = c.Status(); err == nil && !status.Healthy {
			err = fmt.Errorf("not healthy: %+v", status)
		}
		return err
	})
	return status
}

// WaitTidy waits until the cluster is healthy with no plan open, and each
// running host has just the vnodes that the table gives it. It checks that the
// partitions cover each schema with no gap or overlap.
func (c *Cluster) WaitTidy() (status kv.Status) {
	c.T.Helper()
	c.Eventually(func() error {
		if status = c.WaitHealthy(); status.PendingPlans > 0 {
			return fmt.Errorf("%d plans are open", status.PendingPlans)
		}
		given, err := c.vnodesGiven()
		for _, h := range status.Hosts {
			if err == nil && h.Vnodes != given[h.ID] {
				err = fmt.Errorf("host %d has %d vnodes, and the table gives it %d", h.ID, h.Vnodes, given[h.ID])
			}
		}
		return err
	})
	return status
}

// WaitEqual waits until every replica has been compared, and ends the test if
// any differ, or the table and a partition do.
func (c *Cluster) WaitEqual() {
	c.T.Helper()
	c.Eventually(func() error {
		found, err := c.member().client().Check(c.Context())
		if len(found.Differences) > 0 {
			c.T.Fatalf("the check finds %q", found.Differences)
		}
		if err == nil && len(found.Unchecked) > 0 {
			err = fmt.Errorf("not checked: %q", found.Unchecked)
		}
		return err
	})
}

func (c *Cluster) vnodesGiven() (map[kv.HostID]int, error) {
	through, given := c.member().client(), map[kv.HostID]int{}
	schemas, err := through.Schemas(c.Context())
	for _, schema := range schemas {
		partitions, err := through.Schema(schema.Name).Partitions(c.Context())
		if err != nil {
			return nil, err
		}
		var end []byte
		for _, p := range partitions {
			if !bytes.Equal(p.Range.Start, end) {
				c.T.Fatalf("in %s a partition ends at %q and the next begins at %q", schema.Name, end, p.Range.Start)
			}
			for _, id := range p.Hosts {
				given[id]++
			}
			end = p.Range.End
		}
	}
	return given, err
}

// WaitSettled waits until each of a schema's partitions is led by the host that
// is preferred, and returns them.
func (c *Cluster) WaitSettled(schema *client.Schema) (partitions []kv.Partition) {
	c.T.Helper()
	c.Eventually(func() (err error) {
		partitions, err = schema.Partitions(c.Context())
		for _, p := range partitions {
			if p.Leader != p.Hosts[0] {
				return fmt.Errorf("partition %q on %v is led by %d", p.Range.Start, p.Hosts, p.Leader)
			}
		}
		return err
	})
	return partitions
}

// Create makes a schema and returns it.
func (c *Cluster) Create(through *client.Client, spec kv.SchemaSpec) *client.Schema {
	c.T.Helper()
	c.Must(through.CreateSchema(c.Context(), spec))
	return through.Schema(spec.Name)
}

// WithID returns the machine of a host.
func (c *Cluster) WithID(id kv.HostID) *Machine {
	c.T.Helper()
	for _, m := range c.Machines {
		if m.ID() == id {
			return m
		}
	}
	c.T.Fatalf("no machine is host %d", id)
	return nil
}

// Leader waits until the partition of a key has a leader, and returns its machine.
func (c *Cluster) Leader(schema *client.Schema, key string) *Machine {
	c.T.Helper()
	var p kv.Partition
	c.Eventually(func() (err error) {
		if p, err = schema.Locate(c.Context(), []byte(key)); err == nil && p.Leader == 0 {
			err = fmt.Errorf("%q has no leader", key)
		}
		return err
	})
	return c.WithID(p.Leader)
}
