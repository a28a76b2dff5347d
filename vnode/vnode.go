package vnode

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/vnode/internal/feed"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
)

// Vnode is one replica of one partition.
type Vnode struct {
	machine *machine
	group   *raft.Group

	// merged is set before the vnode's records pass to its left neighbour, so that nothing
	// deletes them as the vnode's own.
	merged atomic.Bool

	load loadMeter
	// tasks is nil while there is nothing to remember, as on most followers.
	tasks *taskTimes
	// counted belongs to the tally, and amongNeighbours to the index.
	counted         counted
	amongNeighbours *lut.Descriptor
}

// taskTimes is what the host's background tasks remember of a vnode.
type taskTimes struct {
	// Each task may run again after its time.
	nextSweep, nextMeasure, nextTombstoneGC time.Time
	// lastExcess is the size's MaxExcess at the last look.
	lastExcess int64
	// overwritten says that the last measure found nearly all of that excess to be overwrites.
	overwritten bool
	// lastBytes is the size of a replica in the data plane at the last look, in the epoch lastEpoch.
	lastBytes int64
	lastEpoch uint64
	// led says that the vnode led at the last look.
	led bool
}

// loadVnode reads a replica from its engine. The vnode does nothing until its group is started.
func loadVnode(host *shared, siblings siblings, engine *store.Engine, log lut.LogID) (*Vnode, error) {
	partition, err := fsm.Load(engine.Reader, log)
	if err != nil {
		return nil, fmt.Errorf("the vnode of log %d: %w", log, err)
	}
	return newVnode(host, siblings, engine, partition)
}

// newVnode is loadVnode for a stored partition that is at hand already.
func newVnode(host *shared, siblings siblings, engine *store.Engine, partition fsm.Partition) (*Vnode, error) {
	m, err := newMachine(host, siblings, engine, partition)
	if err != nil {
		return nil, err
	}
	if m.Descriptor().Rules != nil {
		m.dataPlane, err = host.dataPlane.NewReplica(m)
		if err != nil {
			return nil, err
		}
	}
	group, err := host.scheduler.Load(m)
	if err != nil {
		return nil, err
	}
	if m.dataPlane != nil {
		m.dataPlane.Attach(group)
	}
	return &Vnode{machine: m, group: group}, nil
}

// Descriptor returns the partition's descriptor, as far as this replica has applied.
func (v *Vnode) Descriptor() *lut.Descriptor { return v.machine.Descriptor() }

// Guard returns what the partition remembers of plans.
func (v *Vnode) Guard() plan.Guard { return v.machine.state().Guard }

// Leader returns the host that this replica takes to lead, or zero.
func (v *Vnode) Leader() kv.HostID { return v.group.Leader() }

func (v *Vnode) leads() bool { return v.Leader() == v.machine.host.self }

// inDataPlane reports whether an operation goes through the data plane, and not the log.
func (v *Vnode) inDataPlane(o *op.Op) bool { return v.machine.dataPlane != nil && !o.Kind.Internal() }

// Server returns the host that this replica takes to serve an operation, or zero. As somebody
// is asking, the partition goes ahead of the others that wait to elect a leader.
func (v *Vnode) Server(o *op.Op) kv.HostID {
	if !v.leads() {
		v.group.Hurry()
	}
	if v.inDataPlane(o) {
		return v.machine.dataPlane.Server(o)
	}
	return v.Leader()
}

// Route returns where this replica takes an operation to be served. served says whether this
// replica has just served it.
func (v *Vnode) Route(o *op.Op, served bool) *wire.Route {
	d, server := v.Descriptor(), v.Server(o)
	if !served && v.inDataPlane(o) && server == v.machine.host.self {
		server = 0 // This replica may be cut off, and unlike a leader it never steps down.
	}
	return &wire.Route{Range: d.Range, Hosts: d.Hosts(), Leader: server}
}

// Submit has the partition evaluate a call.
func (v *Vnode) Submit(call replication.Call) {
	o, m := call.Op(), v.machine
	if m.dataPlane == nil && v.spansPartitions(o) {
		call.Finish(op.Failed(op.ErrScattered))
		return
	}
	if !o.Kind.Internal() && !o.Kind.Watches() {
		first := v.load.count(o)
		if first {
			m.host.notices.metered.add(m.Descriptor().Log)
		}
	}
	if m.dataPlane != nil {
		v.group.Submit(call)
		return
	}
	switch o.Kind {
	case op.Prepare:
		m.waits.SubmitPrepare(waitingAt{v}, call)
	case op.QueueAtKey:
		m.host.advisoryLocks.Serve(call)
	case op.Follow, op.CatchUp:
		v.serveWatcher(call)
	default:
		v.group.Submit(call)
	}
}

// spansPartitions reports whether o is a transaction with keys in an earlier partition. A
// transaction is routed by its last key, so only its first key need be checked.
func (v *Vnode) spansPartitions(o *op.Op) bool {
	if o.Kind != op.Txn && o.Kind != op.ReadOnlyTxn {
		return false
	}
	return !v.Descriptor().Range.Contains(op.Items(o.Value).First())
}

// Wait takes a call that has found key locked, and submits it again when it may go.
func (v *Vnode) Wait(call replication.Call, key []byte) {
	v.machine.waits.Wait(waitingAt{v}, call, key)
}

func (v *Vnode) serveWatcher(call replication.Call) {
	host := v.machine.host
	started := host.stopper.Go(func(ctx context.Context) { host.watchers.Serve(ctx, watched{v}, call) })
	if !started {
		call.Finish(op.Failed(kv.ErrUnavailable.Withf("the host is stopping")))
	}
}

// Poll answers an op.Follow or an op.CatchUp at once, for a simulation that has one goroutine.
func (v *Vnode) Poll(o *op.Op) op.Result { return v.machine.host.watchers.Poll(watched{v}, o) }

// do submits an operation and waits for its result.
func (v *Vnode) do(ctx context.Context, o op.Op) op.Result {
	return replication.Await(ctx, v.Submit, o)
}

// waitingAt is the intents.Replica of a vnode.
type waitingAt struct{ v *Vnode }

func (w waitingAt) Leads(key []byte) bool { return w.v.leads() && w.v.Descriptor().Range.Contains(key) }

func (w waitingAt) Locked(key []byte) bool { return w.v.machine.intents().Locked(key) }

func (w waitingAt) Submit(call replication.Call) { w.v.group.Submit(call) }

func (w waitingAt) Go(work func(context.Context)) bool { return w.v.machine.host.stopper.Go(work) }

// watched is the feed.Replica of a vnode.
type watched struct{ v *Vnode }

func (w watched) Leads() bool { return w.v.leads() }

func (w watched) Observe(request *feed.Request) (feed.Observation, *kv.Error) {
	return w.v.machine.Observe(request)
}

// counted is a vnode as the tally has last counted it.
type counted struct {
	// descriptor is nil unless the vnode is in the totals.
	descriptor       *lut.Descriptor
	bytes, sureBytes int64
	leads, listed    bool
	// shrunk says that the vnode has ever shrunk or taken another descriptor.
	shrunk bool
}
