package recovery

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode"
)

// cluster is a fake cluster of five hosts, in which the test places each replica. The real plan.Apply
// changes the replicas, and the real zero.State reads the rebuilt zero partition. It must be used in a
// synctest bubble.
type cluster struct {
	t *testing.T

	mu       sync.Mutex
	feeds    map[kv.HostID]*lut.Feed
	down     []kv.HostID
	replicas []*replica
	// electing keeps every partition from having a leader.
	electing bool
	// engine holds the records of the zero partition, whose state is zero.
	engine *store.Engine
	zero   *zero.State
	// changes names each call that may have changed a host, in order.
	changes []string
	// cutAt, if it is not zero, is the number of the change whose answer is lost. No later call arrives.
	cutAt int
	// loseOnce names a change whose next try does not arrive.
	loseOnce string
}

type replica struct {
	host       kv.HostID
	descriptor lut.Descriptor
	guard      plan.Guard
	last       replication.Position
	stopped    bool
	// unapplied is a command that is in the replica's log, and has not been applied.
	unapplied *plan.Command
	// records says where the replica's records have come from.
	records string
}

var schemaID = lut.NthSchema(1)

// describe returns a descriptor of the default schema. An empty end stands for the end of the schema.
func describe(log lut.LogID, epoch uint64, start, end string, hosts ...kv.HostID) lut.Descriptor {
	d := lut.NewDescriptor(log, schemaID.Range(kv.Range{Start: []byte(start), End: []byte(end)}), hosts)
	d.Epoch = epoch
	return d
}

// story runs a test on fake time, in a cluster that has lost hosts 3, 4 and 5, and with them the
// majority of its zero partition.
func story(t *testing.T, name string, test func(t *testing.T, c *cluster)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(t, newCluster(t)) })
	})
}

func newCluster(t *testing.T) *cluster {
	c := &cluster{t: t, feeds: map[kv.HostID]*lut.Feed{}, down: []kv.HostID{3, 4, 5}}
	c.must(c.loadZero(func(batch *store.Batch) error {
		_, err := zero.NewSeed("test", make([]lut.Host, 5)).Genesis(batch)
		return err
	}))
	for _, host := range c.zero.Table().Hosts() {
		c.feeds[host.ID] = lut.NewFeed(c.zero.Table())
	}
	c.place(lut.NewDescriptor(lut.ZeroLog, lut.ZeroRange(), []kv.HostID{2, 3, 4}), 2, 3, 4)
	return c
}

func (c *cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *cluster) loadZero(fill func(*store.Batch) error) (err error) {
	c.engine = store.OpenMemory(1 << 30)
	batch := c.engine.NewBatch()
	if err := errors.Join(fill(batch), batch.Commit()); err != nil {
		return err
	}
	c.zero, err = zero.Load(c.engine.Reader)
	return err
}

// place gives hosts a replica of d, and returns the last host's.
func (c *cluster) place(d lut.Descriptor, hosts ...kv.HostID) *replica {
	for _, host := range hosts {
		records := fmt.Sprintf("log %d on %d", d.Log, host)
		c.replicas = append(c.replicas, &replica{host: host, descriptor: d, records: records})
	}
	return c.replicas[len(c.replicas)-1]
}

func (c *cluster) find(host kv.HostID, log lut.LogID) *replica {
	for _, r := range c.replicas {
		if r.host == host && r.descriptor.Log == log {
			return r
		}
	}
	return nil
}

// leader returns the host of d's first member that runs, if a majority runs, or else zero.
func (c *cluster) leader(d *lut.Descriptor) kv.HostID {
	runs := func(member lut.Member) bool {
		r := c.find(member.Host, d.Log)
		return r != nil && !r.stopped && !slices.Contains(c.down, member.Host)
	}
	if c.electing || !d.Quorum(runs) {
		return 0
	}
	return d.Members[slices.IndexFunc(d.Members, runs)].Host
}

func (c *cluster) apply(r *replica, command *plan.Command) error {
	reply, failure := plan.Apply(&r.descriptor, r.guard, command)
	if failure != nil {
		return failure
	}
	r.descriptor = reply.Descriptors[0]
	r.guard = reply.Guard
	for _, right := range reply.Descriptors[1:] {
		c.replicas = append(c.replicas, &replica{host: r.host, descriptor: right, guard: r.guard, records: r.records})
	}
	return nil
}

// change runs one call that may change a host.
func (c *cluster) change(name string, host kv.HostID, effect func() error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isCut() {
		return kv.ErrUnavailable
	}
	call := fmt.Sprintf("%s on %d", name, host)
	if call == c.loseOnce {
		c.loseOnce = ""
		return kv.ErrUnavailable
	}
	c.changes = append(c.changes, call)
	err := effect()
	if c.isCut() {
		return kv.ErrUnavailable
	}
	return err
}

func (c *cluster) isCut() bool { return c.cutAt > 0 && len(c.changes) >= c.cutAt }

// on returns the Recovery of a host.
func (c *cluster) on(host kv.HostID) *Recovery {
	options := Options{
		Self: host, Feed: c.feeds[host], Vnodes: ownVnodes{c, host}, Router: c, Surveyor: c,
		Now: time.Now, Log: slog.New(slog.DiscardHandler),
	}
	return &Recovery{Options: options, hosts: c}
}

// planAndRecover does what `caracal recover --yes` does, through host 1.
func (c *cluster) planAndRecover() (kv.Recovery, error) {
	planned, err := c.on(1).dryRun(c.t.Context())
	if err != nil {
		return planned, err
	}
	var lost []kv.HostID
	for _, host := range planned.Lost {
		lost = append(lost, host.ID)
	}
	return c.on(1).recover(c.t.Context(), lost)
}

func (c *cluster) mustRecover() kv.Recovery {
	c.t.Helper()
	done, err := c.planAndRecover()
	c.must(err)
	return done
}

func (c *cluster) query(query zero.Query) zero.Answer {
	c.t.Helper()
	answer, err := c.Query(c.t.Context(), query)
	c.must(err)
	return answer
}

// wantPartitions checks that each partition which the zero partition records for the default schema
// serves, and that the partitions have these keys and these records.
func (c *cluster) wantPartitions(want ...string) {
	c.t.Helper()
	var got []string
	for _, d := range c.query(zero.Query{Descriptors: new(schemaID.Keys())}).Descriptors {
		leader := c.find(c.leader(&d), d.Log)
		if leader == nil || leader.guard.Frozen() || !leader.descriptor.Range.Equal(d.Range) {
			c.t.Fatalf("the zero partition records %+v, whose leader is %+v", d, leader)
		}
		keys := lut.UserRange(d.Range)
		got = append(got, fmt.Sprintf("[%s,%s) on %v: %s", keys.Start, keys.End, d.Hosts(), leader.records))
	}
	if !slices.Equal(got, want) {
		c.t.Errorf("the partitions are\n%q, want\n%q", got, want)
	}
}

func (c *cluster) wantNoChanges() {
	c.t.Helper()
	if len(c.changes) > 0 {
		c.t.Errorf("the hosts have had the calls %q", c.changes)
	}
}

func (c *cluster) Down(_ context.Context, table *lut.Table) []kv.HostID {
	return slices.DeleteFunc(slices.Clone(c.down), table.Bars)
}

func (c *cluster) Query(_ context.Context, query zero.Query) (zero.Answer, error) {
	result, err := c.zero.Query(c.engine.Reader, codec.Marshal(query))
	if err != nil {
		return zero.Answer{}, err
	}
	return router.Decode[zero.Answer](result)
}

func (c *cluster) recover(ctx context.Context, host kv.HostID, agreedLost []kv.HostID) (kv.Recovery, error) {
	return c.on(host).recover(ctx, agreedLost)
}

func (c *cluster) fetchTable(_ context.Context, host kv.HostID) (*lut.Table, error) {
	return c.feeds[host].Table(), nil
}

// inventory returns one replica to a page.
func (c *cluster) inventory(_ context.Context, host kv.HostID, from []byte) (inventoryPage, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isCut() {
		return inventoryPage{}, kv.ErrUnavailable
	}
	var rest []vnode.ReplicaInfo
	for _, r := range c.replicas {
		if r.host == host && bytes.Compare(r.descriptor.Range.Start, from) >= 0 {
			member, _ := r.descriptor.On(host)
			rest = append(rest, vnode.ReplicaInfo{
				Descriptor: r.descriptor, Replica: member.Replica, Last: r.last, Guard: r.guard,
				Serving: c.leader(&r.descriptor) == host, Running: !r.stopped,
			})
		}
	}
	slices.SortFunc(rest, func(a, b vnode.ReplicaInfo) int {
		return bytes.Compare(a.Descriptor.Range.Start, b.Descriptor.Range.Start)
	})
	page := inventoryPage{Version: c.feeds[host].Table().Version, Replicas: rest[:min(len(rest), 1)]}
	if len(rest) > 1 {
		page.Resume = rest[1].Descriptor.Range.Start
	}
	return page, nil
}

func (c *cluster) remove(unwanted *replica) {
	c.replicas = slices.DeleteFunc(c.replicas, func(r *replica) bool { return r == unwanted })
}

func (c *cluster) adopt(_ context.Context, host kv.HostID, request adoption) error {
	return c.change("adopt", host, func() error {
		c.feeds[host].Replace(c.feeds[request.From].Table())
		if request.DropZero {
			c.remove(c.find(host, lut.ZeroLog))
		}
		return nil
	})
}

// changePartitions is change for the calls that may come only after the lost hosts are barred.
func (c *cluster) changePartitions(name string, host kv.HostID, effect func() error) error {
	return c.change(name, host, func() error {
		for survivor, feed := range c.feeds {
			for _, lost := range c.down {
				if !slices.Contains(c.down, survivor) && !feed.Table().Bars(lost) {
					c.t.Errorf("%s on %d comes before host %d bars host %d", name, host, survivor, lost)
				}
			}
		}
		return effect()
	})
}

func (c *cluster) reconfigure(_ context.Context, host kv.HostID, command plan.Command) error {
	name := "fence"
	if command.Verb == plan.Fence {
		name = "thaw"
	}
	return c.changePartitions(name, host, func() (err error) {
		i := slices.IndexFunc(c.replicas, func(r *replica) bool { return r.host == host && r.descriptor.Range.Contains(command.Key) })
		log := c.replicas[i].descriptor.Log
		for _, r := range c.replicas {
			if r.descriptor.Log == log && !slices.Contains(c.down, r.host) {
				err = errors.Join(err, c.apply(r, &command))
			}
		}
		return err
	})
}

func (c *cluster) salvage(_ context.Context, host kv.HostID, logs []lut.LogID) error {
	return c.changePartitions("salvage", host, func() (err error) {
		for _, log := range logs {
			r := c.find(host, log)
			r.stopped = true
			if r.unapplied != nil {
				err = errors.Join(err, c.apply(r, r.unapplied))
				r.unapplied = nil
			}
		}
		return err
	})
}

func (c *cluster) recreate(_ context.Context, host kv.HostID, request recreation) error {
	return c.changePartitions("recreate", host, func() error {
		source := c.find(host, request.Source)
		if source == nil || !source.stopped {
			return fmt.Errorf("host %d has no salvaged replica of log %d", host, request.Source)
		}
		c.remove(source)
		for _, d := range request.Successors {
			c.place(d, host).records = source.records
		}
		return nil
	})
}

// ownVnodes is the Vnodes of the recovering host.
type ownVnodes struct {
	cluster *cluster
	host    kv.HostID
}

func (v ownVnodes) Create(descriptors []lut.Descriptor) (exist []bool, err error) {
	err = v.cluster.changePartitions("create", v.host, func() error {
		for _, d := range descriptors {
			v.cluster.place(d, v.host).records = "empty"
			exist = append(exist, true)
		}
		return nil
	})
	return exist, err
}

func (v ownVnodes) RecreateZero(d *lut.Descriptor, fill func(*store.Batch) error) error {
	c := v.cluster
	return c.changePartitions("rebuild zero", v.host, func() error {
		if err := c.loadZero(fill); err != nil {
			return err
		}
		c.place(*d, v.host)
		c.feeds[v.host].Replace(c.zero.Table())
		return nil
	})
}
