package vnode

import (
	"context"
	"math"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

// Vnode is one replica of one partition.
type Vnode struct {
	machine *machine
	group   *raft.Group
	// restarted says that the vnode was on disk when the host started.
	restarted bool

	// submitted counts users' operations, and rate holds the bits of their
	// number a second.
	submitted, rate atomic.Uint64
	chores          chores
}

// Descriptor returns the partition's view, as far as this replica has applied.
func (v *Vnode) Descriptor() *lut.Descriptor { return v.machine.Descriptor() }

// Leader returns the host that this replica takes to lead, or zero.
func (v *Vnode) Leader() kv.HostID { return v.group.Leader() }

// Route returns where this replica takes the partition to be served.
func (v *Vnode) Route() *wire.Route {
	d := v.Descriptor()
	return &wire.Route{Range: d.Range, Hosts: d.Hosts(), Leader: v.Leader()}
}

// Submit has the partition evaluate a call.
func (v *Vnode) Submit(call replication.Call) {
	if !call.Op().Kind.Internal() {
		v.submitted.Add(1)
	}
	v.group.Submit(call)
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
}

// Report returns the partition's report, if this replica leads.
func (v *Vnode) Report() (Report, bool) {
	status, leads := v.group.Status()
	if !leads {
		return Report{}, false
	}
	return Report{Descriptor: *v.Descriptor(), Status: status, Bytes: v.Bytes(), OpsPerSecond: v.opsPerSecond()}, true
}

// Bytes returns the estimate of the partition's size.
func (v *Vnode) Bytes() int64 { return max(v.machine.current().bytes, 0) }

func (v *Vnode) opsPerSecond() float64 { return math.Float64frombits(v.rate.Load()) }
