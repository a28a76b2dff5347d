package vnode

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

// Vnode is one replica of one partition.
type Vnode struct {
	machine *machine
	group   *raft.Group
	// beside is nil where users' data goes through the log.
	beside *beside
	// restarted says that the vnode was on disk when the host started.
	restarted bool

	// suspect says that the vnode has stood in the way of an image.
	suspect atomic.Bool
	// absorbed is set before its records pass to its left neighbour, so that
	// nothing deletes them as its own.
	absorbed atomic.Bool

	load   load
	chores chores
}

// Descriptor returns the partition's view, as far as this replica has applied.
func (v *Vnode) Descriptor() *lut.Descriptor { return v.machine.Descriptor() }

// Leader returns the host that this replica takes to lead, or zero.
func (v *Vnode) Leader() kv.HostID { return v.group.Leader() }

// Server returns the host that this replica takes to serve an operation, or zero.
func (v *Vnode) Server(o *op.Op) kv.HostID {
	if v.beside == nil || o.Kind.Internal() {
		return v.Leader()
	}
	return v.beside.server(o)
}

// Route returns where this replica takes an operation to be served, which it has or not.
func (v *Vnode) Route(o *op.Op, served bool) *wire.Route {
	d, server := v.Descriptor(), v.Server(o)
	if !served && v.beside != nil && !o.Kind.Internal() && server == v.machine.set.self {
		server = 0 // it may be cut off, and unlike a leader it never steps down
	}
	return &wire.Route{Range: d.Range, Hosts: d.Hosts(), Leader: server}
}

// Submit has the partition evaluate a call.
func (v *Vnode) Submit(call replication.Call) {
	o := call.Op()
	if v.beside == nil && (o.Kind == op.Txn || o.Kind == op.ReadOnlyTxn) && !v.Descriptor().Range.Contains(op.Items(o.Value).First()) {
		call.Finish(op.Failed(op.ErrScattered))
		return
	}
	if !o.Kind.Internal() && !o.Kind.Watches() {
		v.load.count(o.Key)
	}
	switch {
	case v.beside == nil && o.Kind == op.Prepare:
		v.admitLock(call)
	case v.beside == nil && o.Kind == op.QueueAtKey:
		v.machine.set.turns.Serve(call)
	case v.beside != nil || o.Kind != op.Follow && o.Kind != op.CatchUp:
		v.group.Submit(call)
	case !v.machine.set.crew.Go(func(ctx context.Context) { v.follow(ctx, call) }):
		call.Finish(op.Failed(kv.ErrUnavailable.Withf("the host is stopping")))
	}
}

type waitingCall struct {
	op     op.Op
	result chan op.Result
}

func (c *waitingCall) Op() *op.Op         { return &c.op }
func (c *waitingCall) Finish(r op.Result) { c.result <- r }

// do submits an operation and waits for its result.
func (v *Vnode) do(ctx context.Context, o op.Op) op.Result {
	call := &waitingCall{op: o, result: make(chan op.Result, 1)}
	v.Submit(call)
	select {
	case result := <-call.result:
		return result
	case <-ctx.Done():
		return op.Failed(kv.ErrOutcomeUnknown)
	}
}

// Report is what a leader says of its partition.
type Report struct {
	Descriptor lut.Descriptor
	raft.Status
	Bytes        int64
	OpsPerSecond float64
	// Quiet is for how long this leader has seen little load.
	Quiet time.Duration
}

// Report returns the partition's report, if this replica leads.
func (v *Vnode) Report() (Report, bool) {
	status, leads := v.group.Status()
	if !leads {
		return Report{}, false
	}
	if v.beside != nil {
		lineup, blank := v.machine.current().era.Chain, *cmp.Or(v.beside.blank.Load(), new([]kv.HostID))
		status.Current = slices.DeleteFunc(status.Current, func(host kv.HostID) bool {
			return slices.Contains(blank, host) || lineup.Excludes(host) || lineup.Fragile() && host != lineup.Hosts[0]
		})
	}
	load := v.Load()
	return Report{Descriptor: *v.Descriptor(), Status: status, Bytes: v.Bytes(), OpsPerSecond: load.OpsPerSecond, Quiet: load.Quiet}, true
}

// Bytes returns the estimate of the partition's size.
func (v *Vnode) Bytes() int64 { return max(v.machine.current().bytes, 0) }

// SureBytes returns the size without what may have been overwrites. Unlike the
// estimate, it holds still under them.
func (v *Vnode) SureBytes() int64 {
	size := v.machine.current().size
	return max(size.bytes-size.doubt, 0)
}

// Guard returns what the partition remembers of plans.
func (v *Vnode) Guard() plan.Guard { return v.machine.current().guard }

// SetIndivisible says whether the partition is too large and cannot be split.
func (v *Vnode) SetIndivisible(indivisible bool) { v.machine.indivisible.Store(indivisible) }
