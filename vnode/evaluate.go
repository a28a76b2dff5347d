package vnode

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/locks"
)

// evaluation applies operations to a batch. Its methods return an operation's
// own failure in the result, and an error only for a local fault.
type evaluation struct {
	batch      *store.Batch
	descriptor *lut.Descriptor
	state      state
	note       note
	// now and level are those of the entry that is being applied.
	now   int64
	level level.Level

	zero   *zero.State
	deltas []*lut.Delta
	// planned says that a plan has been recorded or finished.
	planned bool

	// checkpoint says that the state must be kept as this entry leaves it.
	checkpoint bool
	gaps       *gaps
	lanes      *lanes

	// locks is the machine's until forked is set. unlocked has the keys that have become free.
	locks    locks.Table
	forked   bool
	unlocked [][]byte
	// returned is the size of what this entry's transactions have read.
	returned int
	// changes is for the tail, which lacks those up to unrecorded.
	changes    []op.Change
	unrecorded kv.Version

	set *Set
	// led says that this replica made the entry.
	led bool
	restructuring
}

func (e *evaluation) apply(entry *replication.Entry) error {
	if e.state.applied = entry.Position; len(entry.Ops) > 0 {
		e.now, e.led, e.returned = entry.Now, entry.Results != nil, 0
		e.level = entry.Level.OrFirst()
		e.state.advanceTo(entry.Now, e.level)
	}
	for i := range entry.Ops {
		result, err := e.evaluate(&entry.Ops[i])
		if err != nil {
			return err
		}
		if entry.Results != nil {
			entry.Results[i] = result
		}
	}
	return nil
}

func (e *evaluation) evaluate(o *op.Op) (op.Result, error) {
	if failure := refuse(o, e.descriptor, &e.state); failure != nil {
		if failure == op.ErrMisrouted {
			e.tell("an entry held a key that the partition had given up")
		}
		return op.Failed(failure), nil
	}
	if failure := replication.Refuse(o, kv.Raft, op.Traits{}); failure != nil {
		return op.Failed(failure), nil
	}
	switch {
	case o.Kind.Transacts():
		return e.transact(o)
	case o.ID.IsZero():
		return e.perform(o)
	default:
		return e.performOnce(o)
	}
}

func (e *evaluation) perform(o *op.Op) (op.Result, error) {
	switch o.Kind {
	case op.Get:
		return e.reading().get(o)
	case op.Scan:
		return e.reading().scan(o, e.descriptor.Range)
	case op.Put, op.Delete, op.Incr, op.Append:
		return e.write(o)
	case op.DeleteRange:
		return e.deleteRange(o)
	case op.ReadOnlyTxn, op.ValidatingRead:
		return e.reading().look(o, e.descriptor.Range, &e.state)
	case op.Txn, op.Commit:
		return e.commit(o)
	case op.Prepare:
		return e.lock(o)
	case op.Push:
		return e.settle(o)
	case op.Resolve:
		return e.resolve(o)
	case op.DeleteTxnRecords:
		e.forget(o)
		return op.Result{}, nil
	case op.Watch:
		return e.watch(o), nil
	case op.Unwatch:
		e.unwatch(o)
		return op.Result{}, nil
	case op.CollectTombstones:
		return e.prune(o)
	case op.Sweep:
		return e.sweep()
	case op.Measure:
		e.state.correct(o.Value)
		return op.Result{}, nil
	case op.Retire:
		return e.retire(o)
	case op.NextView:
		return e.renew(o)
	case op.Checkpoint:
		e.checkpoint = !e.state.beside()
		return op.Result{Data: codec.Marshal(Checkpoint{Descriptor: *e.descriptor, Index: e.state.applied.Index})}, nil
	case op.Reconfigure:
		return e.obey(o)
	case op.ZeroCommand:
		before := e.zero.PlanChanges()
		result, delta, err := e.zero.Apply(e.batch, o.Value, e.now)
		e.planned = e.planned || e.zero.PlanChanges() != before
		if delta != nil {
			e.deltas = append(e.deltas, delta)
		}
		return result, err
	default:
		// Skipping it would let this replica drift from those that know it.
		return op.Result{}, fmt.Errorf("operation %d is from a newer build", o.Kind)
	}
}

// tell logs one of the rarer things that an entry can meet.
func (e *evaluation) tell(what string) { e.set.log.Debug(what, "log", e.descriptor.Log) }

func (e *evaluation) retire(o *op.Op) (_ op.Result, err error) {
	if o.Condition == op.IfAbsent && !e.state.retired {
		empty := e.descriptor.Range.Equal(o.Range()) && e.locks.Empty() && !e.state.beside()
		err = e.batch.Ascend(store.Records.Span(e.descriptor.Range), func(_, _ []byte) (bool, error) {
			empty = false
			return false, nil
		})
		if !empty {
			return op.Failed(kv.ErrConditionFailed), err
		}
	}
	e.state.retired = true
	e.state.nextEra()
	return op.Result{}, err
}

// reading reads the batch, and removes the expired records that it meets.
func (e *evaluation) reading() reading {
	return reading{from: e.batch.Reader, locks: &e.locks, now: e.now, page: new(page), expired: func(key []byte, r *record) bool {
		e.remove(key, r, op.Expired)
		return true
	}}
}
