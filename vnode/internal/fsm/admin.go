package fsm

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// retireCommand makes a partition of a dropped schema refuse all that follows.
type retireCommand struct {
	// onlyIfEmpty refuses the command unless the partition has all of keys, and nothing in them.
	onlyIfEmpty bool
	keys        kv.Range
}

func newRetire(o *op.Op) retireCommand {
	return retireCommand{onlyIfEmpty: o.Condition == op.IfAbsent, keys: o.Range()}
}

func (c retireCommand) apply(e *evaluation) (op.Result, error) {
	if c.onlyIfEmpty && !e.State.Retired {
		empty, err := c.provesEmpty(e)
		if err != nil || !empty {
			return op.Failed(kv.ErrConditionFailed), err
		}
	}
	e.State.Retired = true
	beginView(&e.State)
	return op.Result{}, nil
}

// provesEmpty is false in the data plane, where each replica may hold something else.
func (c retireCommand) provesEmpty(e *evaluation) (bool, error) {
	if !e.Descriptor.Range.Equal(c.keys) || !e.Intents.Empty() || e.State.InDataPlane() {
		return false, nil
	}
	first, _, err := records.First(e.batch.Reader, c.keys)
	return first == nil, err
}

// Checkpoint names the state of a partition at an op.Checkpoint, and is the data of its result.
type Checkpoint struct {
	Descriptor lut.Descriptor
	Index      uint64
}

// checkpointCommand has every replica keep its state, to be compared with the others'. Replicas in
// the data plane keep nothing, because they need not be equal at any one entry.
type checkpointCommand struct{}

func (checkpointCommand) apply(e *evaluation) (op.Result, error) {
	e.effects.KeepState = !e.State.InDataPlane()
	checkpoint := Checkpoint{Descriptor: *e.Descriptor, Index: e.State.Applied.Index}
	return op.Result{Data: codec.Marshal(checkpoint)}, nil
}

// zeroCommand changes the state of the zero partition, whose state machine is package zero.
type zeroCommand struct{ encoded []byte }

func newZeroCommand(o *op.Op) zeroCommand { return zeroCommand{encoded: o.Value} }

func (c zeroCommand) apply(e *evaluation) (op.Result, error) {
	planChanges := e.Zero.PlanChanges()
	result, delta, err := e.Zero.Apply(e.batch, c.encoded, e.now)
	if e.Zero.PlanChanges() != planChanges {
		e.effects.PlansChanged = true
	}
	if delta != nil {
		e.effects.Deltas = append(e.effects.Deltas, delta)
	}
	return result, err
}
