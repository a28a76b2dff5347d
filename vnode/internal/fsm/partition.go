package fsm

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/intents"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

var errRetired = kv.ErrNoSchema.Withf("the schema has been dropped")

// FirstPosition is where a new partition stands. Its log begins after entry 1, so that even a
// partition with no entry has a position at which it can be sent as a Raft snapshot.
var FirstPosition = replication.Position{Index: 1, Term: 1}

// Partition is the part of a partition's replicated state that a replica keeps in memory.
// All of it is stored too.
type Partition struct {
	// Descriptor is never changed. An entry that changes the range or the members replaces it.
	Descriptor *lut.Descriptor
	State      records.State
	Intents    intents.Table
	// Zero is nil but in the zero partition. Unlike the other fields, Apply changes it in place.
	Zero *zero.State
}

// Load reads a partition from a replica's engine.
func Load(from store.Reader, log lut.LogID) (p Partition, err error) {
	p.Descriptor, p.State, err = records.LoadReplica(from, log)
	if err != nil {
		return p, err
	}
	p.Intents, err = intents.Load(from, p.Descriptor.Range)
	if err != nil {
		return p, err
	}
	if log == lut.ZeroLog {
		p.Zero, err = zero.Load(from)
	}
	return p, err
}

// InitialState returns the state of a new, empty partition.
func InitialState(d *lut.Descriptor) records.State {
	state := records.State{Applied: FirstPosition}
	if d.Epoch > 1 { // It takes the place of a partition that is lost.
		state.Watch.Generation = d.Log
	}
	if d.Rules != nil {
		state.View.Number = 1
	}
	return state
}

// Refuse says why the partition cannot evaluate an operation at all, or returns nil.
func (p *Partition) Refuse(o *op.Op) *kv.Error {
	switch {
	case !p.Descriptor.Range.Contains(o.RoutingKey()):
		return op.ErrMisrouted
	case o.Kind == op.Reconfigure:
		return nil
	case p.State.Guard.Frozen():
		return plan.ErrFrozen
	case !p.takes(o.Kind):
		return kv.ErrInvalid.Withf("this partition does not take operation %d", o.Kind)
	case p.State.Retired && o.Kind != op.Retire:
		return errRetired
	default:
		return nil
	}
}

// takes keeps users' operations out of the zero partition, and its operations out of the others.
func (p *Partition) takes(kind op.Kind) bool {
	if kind == op.Sweep || kind == op.Checkpoint {
		return true
	}
	forZero := kind == op.ZeroCommand || kind == op.ZeroQuery
	return forZero == (p.Descriptor.Log == lut.ZeroLog)
}

// refuseInLog is Refuse for an operation that Raft has ordered.
func (p *Partition) refuseInLog(o *op.Op) *kv.Error {
	if refusal := p.Refuse(o); refusal != nil {
		return refusal
	}
	return replication.Refuse(o, kv.Raft, op.Traits{})
}
