package vnode

import (
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// noPeers is the rest of a cluster that has one host.
type noPeers struct{}

func (noPeers) Send(kv.HostID, *raft.Message) bool { return false }
func (noPeers) Up(host kv.HostID) bool             { return host == 1 }
func (noPeers) Staying(host kv.HostID) bool        { return host == 1 }
func (noPeers) MayLead(host kv.HostID) bool        { return host == 1 }
func (noPeers) Full(kv.HostID, kv.Store) bool      { return false }

// loneHost leads some partitions, on fake time. The test takes the steps of its periodic tasks.
type loneHost struct {
	*Set
	t      *testing.T
	visits *visits
}

func nthKey(n int) []byte { return lut.NthSchema(1).Key(fmt.Appendf(nil, "%05d", n)) }

// runLoneHost calls test once the vnodes are idle. Partition 0 is pinned, and no other is.
func runLoneHost(t *testing.T, partitions int, test func(*loneHost)) {
	sim.Run(t, 1, func(t *testing.T) {
		log := slog.New(slog.DiscardHandler)
		disk, err := store.Open(store.Options{FS: vfs.NewMem(), CacheBytes: 8 << 20, Log: log})
		must(t, err)
		defer func() { must(t, disk.Close()) }()
		tables := lut.NewFeed(lut.Empty())
		scheduler := raft.NewScheduler(raft.Options{
			Self: 1, Disk: disk, Memory: disk, Peers: noPeers{}, Table: tables.Table, Now: time.Now, Log: log,
			Fault: func(err error) { t.Error(err) },
		})
		defer scheduler.Close()
		set, err := OpenUnmaintained(scheduler, tables, 1, nil)
		must(t, err)
		defer set.Close()
		h := &loneHost{Set: set, t: t, visits: newVisits(maintenance{host: set.host, index: set.index}, set.tally)}

		first := lut.Delta{
			Head:    lut.Head{Settings: lut.DefaultSettings(), SchemasCreated: 1},
			Groups:  []lut.Group{{ID: 0, Hosts: []kv.HostID{1}}, {ID: 1, Hosts: []kv.HostID{2}}},
			Schemas: []lut.Schema{{ID: lut.NthSchema(1), State: lut.Serving}},
		}
		var descriptors []lut.Descriptor
		for n := range partitions {
			d := lut.NewDescriptor(lut.LogID(n+2), kv.Range{Start: nthKey(n), End: nthKey(n + 1)}, []kv.HostID{1})
			if n > 0 {
				d.Boundary = lut.ForSize
			}
			descriptors = append(descriptors, d)
			first.Assign = append(first.Assign, lut.Assignment{ID: nthKey(n)})
		}
		h.changeTable(func(d *lut.Delta) { *d = first })
		_, err = set.Create(descriptors)
		must(t, err)
		h.pass(5)
		test(h)
	})
}

func (h *loneHost) changeTable(edit func(*lut.Delta)) {
	table := h.host.tables.Table()
	delta := &lut.Delta{Head: table.Head}
	edit(delta)
	delta.Head.Version = table.Version + 1
	must(h.t, h.host.tables.Apply(delta))
}

// pass returns how often the load meters and the background tasks have looked at a vnode.
func (h *loneHost) pass(seconds int) (looks int) {
	for range seconds {
		time.Sleep(time.Second)
		looks += h.endInterval(interval{end: h.host.uptime(), length: time.Second})
		looks += h.visits.pass(h.t.Context())
	}
	return looks
}

func (h *loneHost) do(o op.Op) {
	h.t.Helper()
	if failure := h.Find(o.Key).do(h.t.Context(), o).Err; failure != nil {
		h.t.Fatal(failure)
	}
}

func (h *loneHost) put(n, bytes int) {
	h.do(op.Op{Kind: op.Put, Key: nthKey(n), Value: make([]byte, bytes)})
}

func (h *loneHost) wantVnodes(what string, got []*Vnode, want ...int) {
	h.t.Helper()
	if !slices.EqualFunc(got, want, func(v *Vnode, n int) bool { return v == h.Find(nthKey(n)) }) {
		h.t.Fatalf("%d vnodes are %s, want %v", len(got), what, want)
	}
}

func TestPeriodicTasksLookOnlyAtVnodesThatHaveChanged(t *testing.T) {
	var looks []int
	for _, partitions := range []int{20, 200} {
		runLoneHost(t, partitions, func(h *loneHost) {
			if idle := h.pass(60); idle != 0 {
				t.Errorf("an idle minute has %d looks", idle)
			}
			h.put(7, 100)
			looks = append(looks, h.pass(60))
			if idle := h.pass(60); idle != 0 {
				t.Errorf("the second minute after a write has %d looks", idle)
			}
		})
	}
	if looks[0] == 0 || looks[0] != looks[1] {
		t.Errorf("one write causes %d looks, and %d at ten times the size", looks[0], looks[1])
	}
}

func TestAnIdleVnodeIsMaintainedWhenItsTimeHasCome(t *testing.T) {
	runLoneHost(t, 3, func(h *loneHost) {
		h.do(op.Op{Kind: op.Watch, Key: nthKey(1), End: nthKey(2)})
		wantMode := func(seconds int, want records.WatchMode) {
			t.Helper()
			looks := h.pass(seconds)
			if mode := h.Find(nthKey(1)).machine.state().Watch.Mode; mode != want || looks > 10 {
				t.Fatalf("at %v the mode is %v, after %d looks", h.host.uptime(), mode, looks)
			}
		}
		wantMode(110, records.Followed)
		wantMode(20, records.Resumable)
		wantMode(600, records.Resumable)
		h.changeTable(func(d *lut.Delta) { d.Head.Settings.KeepDeletes = time.Minute })
		wantMode(2, records.Unwatched)
	})
}

func TestAMeterAtRestKeepsItsQuietTimeAndItsAverage(t *testing.T) {
	runLoneHost(t, 3, func(h *loneHost) {
		h.pass(100)
		for range 100 {
			h.do(op.Op{Kind: op.Get, Key: nthKey(1)})
		}
		h.pass(1)
		h.wantVnodes("loaded", h.Loaded(), 1)
		// One second has 28% of the weight, as the hundred before it count as no load.
		if load := h.Find(nthKey(1)).Load(); int(load.OpsPerSecond) != 28 || load.Quiet < 100*time.Second {
			t.Fatalf("the load is %+v", load)
		}
		h.pass(60)
		h.wantVnodes("loaded", h.Loaded())
	})
}

func TestTheTallyFollowsVnodesAndTheTable(t *testing.T) {
	runLoneHost(t, 5, func(h *loneHost) {
		wantTotals := func(vnodes, leaders, listedVnodes int) {
			t.Helper()
			want := Totals{Vnodes: vnodes, Leaders: leaders}
			for _, v := range h.All() {
				want.Bytes += v.Bytes()
			}
			if held, listed := h.Totals(); held != want || listed.Vnodes != listedVnodes || len(h.Listed()) != listedVnodes {
				t.Fatalf("the host holds %+v, want %+v, and %+v are listed", held, want, listed)
			}
		}
		h.put(1, 5000)
		h.put(2, 5000)
		wantTotals(5, 5, 5)
		h.wantVnodes("oversized", h.Oversized())
		h.changeTable(func(d *lut.Delta) { d.Head.Settings.SplitBytes = 4096 })
		h.wantVnodes("oversized", h.Oversized(), 1, 2)

		h.changeTable(func(d *lut.Delta) {
			d.Assign = []lut.Assignment{{ID: nthKey(2), Group: 1}}
			d.Remove = [][]byte{nthKey(4)}
		})
		h.wantVnodes("suspects", h.Suspects(), 2, 4)
		wantTotals(5, 5, 3)

		must(t, h.destroy(h.Find(nthKey(2)), records.EveryReplica))
		h.Find(nthKey(3)).group.Stop()
		wantTotals(4, 3, 3)
		h.wantVnodes("suspects", h.Suspects(), 4)
		h.wantVnodes("oversized", h.Oversized(), 1)
	})
}

func TestSmallVnodesAreReportedOnceToEachManager(t *testing.T) {
	runLoneHost(t, 5, func(h *loneHost) {
		var cursor uint64
		want := func(want ...int) {
			t.Helper()
			var keys [][]byte
			keys, cursor = h.TakeSmall(cursor, 1000, 2)
			if !slices.EqualFunc(keys, want, func(key []byte, n int) bool { return slices.Equal(key, nthKey(n)) }) {
				t.Fatalf("it reports %q, want %v", keys, want)
			}
		}
		h.put(0, 10)
		h.put(3, 2000)
		want(1, 2)
		want(4)
		h.put(1, 10)
		want()

		h.do(op.Op{Kind: op.Delete, Key: nthKey(0)})
		h.do(op.Op{Kind: op.Delete, Key: nthKey(3)})
		h.pass(3)
		want(0, 3)

		cursor-- // as if that answer had been lost
		want(0, 1)
		want(2, 3)
		want(4)
		want()
	})
}
