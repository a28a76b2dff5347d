package fsm

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// fullBatchBytes is the size at which a batch takes no more entries. A small entry can write
// much, because an append rewrites its whole value.
const fullBatchBytes = 4 << 20

// Apply applies the first entries, as many as belong in one batch, and fills in their Results if
// they have any. It writes the new applied position to the same batch as the entries' changes, so
// a crash can never keep one without the other.
//
// Only the last entry that it applies can have changed the descriptor or the view number, or asked
// for a checkpoint.
func Apply(batch *store.Batch, before *Partition, caches *Caches, entries []replication.Entry) (Partition, Effects, error) {
	e := evaluation{Partition: *before, batch: batch, caches: caches}
	for i := range entries {
		if err := applyEntry(&e, &entries[i]); err != nil {
			return Partition{}, Effects{}, fmt.Errorf("applying entry %d: %w", entries[i].Index, err)
		}
		e.effects.Entries++
		reconfigured := e.Descriptor != before.Descriptor || e.State.View.Number != before.State.View.Number
		if reconfigured || e.effects.KeepState || batch.Size() >= fullBatchBytes {
			break
		}
	}
	records.PutState(&batch.Writes, e.Descriptor.Log, &e.State)
	if e.Descriptor != before.Descriptor {
		records.PutDescriptor(&batch.Writes, e.Descriptor)
	}
	return e.Partition, e.effects, nil
}

func applyEntry(e *evaluation, entry *replication.Entry) error {
	e.State.Applied = entry.Position
	if len(entry.Ops) == 0 {
		return nil // A new leader's first entry is empty, and has no time.
	}
	e.now = entry.Now
	e.level = entry.Level.OrFirst()
	e.txnResultBytes = 0
	e.spent = work{}
	advanceDedupClock(&e.State.Dedup, e.now, e.level)
	for i := range entry.Ops {
		result, err := applyOp(e, &entry.Ops[i])
		if err != nil {
			return err
		}
		if entry.Results != nil {
			entry.Results[i] = result
		}
	}
	return nil
}

func applyOp(e *evaluation, o *op.Op) (op.Result, error) {
	if refusal := e.refuseInLog(o); refusal != nil {
		if refusal == op.ErrMisrouted {
			e.logEvent("an entry held a key that the partition had given up")
		}
		return op.Failed(refusal), nil
	}
	if e.overBudget(o) {
		return op.Failed(errEntryFull), nil
	}
	if !o.Kind.Transacts() {
		return applyOnce(e, o)
	}
	// A small transaction can return much, so an entry has a bound on that.
	if e.txnResultBytes > kv.MaxTxnBytes {
		return op.Failed(errTooManyTransactions), nil
	}
	result, err := applyOnce(e, o)
	e.txnResultBytes += result.Size()
	return result, err
}

// applyOnce applies an operation's command, unless an earlier try of it has been applied.
func applyOnce(e *evaluation, o *op.Op) (op.Result, error) {
	if o.ID.IsZero() {
		return applyCommand(e, o)
	}
	write, err := lookUpWrite(e, o)
	if err != nil {
		return op.Result{}, err
	}
	if result, answered := write.answer(e); answered {
		// Only a result that is returned may count. Whether the result of the slot's earlier write
		// has been read depends on this replica's cache.
		e.spent.add(0, result.Size())
		return result, nil
	}
	result, err := applyCommand(e, o)
	// A postponed write has done nothing, and a later try may fare better.
	if err == nil && !result.Postponed() {
		write.remember(e, result)
	}
	return result, err
}

func applyCommand(e *evaluation, o *op.Op) (op.Result, error) {
	switch o.Kind {
	// A read comes through the log only if it has met an expired record.
	case op.Get, op.ReadOnlyTxn, op.ValidatingRead:
		return readCommand(e.reader(), o, new(Page))
	case op.Scan:
		raiseExpiryThreshold(e)
		return readCommand(e.reader(), o, new(Page))

	case op.Put:
		return newPut(o, e.now).apply(e)
	case op.Delete:
		return newDelete(o).apply(e)
	case op.Incr:
		return newIncr(o, e.now).apply(e)
	case op.Append:
		return newAppend(o, e.now).apply(e)
	case op.DeleteRange:
		return newDeleteRange(o).apply(e)

	case op.Txn:
		return newTxn(o, e.now).apply(e)
	case op.Prepare:
		return decodeAndApply(e, o, newPrepare)
	case op.Commit:
		return decodeAndApply(e, o, newCommit)
	case op.Push:
		return decodeAndApply(e, o, newPush)
	case op.Resolve:
		return decodeAndApply(e, o, newResolve)
	case op.DeleteTxnRecords:
		return newDeleteTxnRecords(o).apply(e)

	case op.Watch:
		return newWatch(o).apply(e)
	case op.Unwatch:
		return newUnwatch(o).apply(e)
	case op.CollectTombstones:
		return newCollectTombstones(o).apply(e)

	case op.Sweep:
		return sweepCommand{}.apply(e)
	case op.Expire:
		return decodeAndApply(e, o, newExpire)
	case op.Measure:
		return newMeasure(o).apply(e)
	case op.Checkpoint:
		return checkpointCommand{}.apply(e)
	case op.Retire:
		return newRetire(o).apply(e)
	case op.Reconfigure:
		return decodeAndApply(e, o, newReconfigure)
	case op.NextView:
		return decodeAndApply(e, o, newNextView)
	case op.ZeroCommand:
		return newZeroCommand(o).apply(e)

	default:
		// To skip it would let this replica drift from those that know it.
		return op.Result{}, fmt.Errorf("operation %d is from a newer build", o.Kind)
	}
}

type command interface {
	apply(*evaluation) (op.Result, error)
}

// decodeAndApply applies a command whose operation may be malformed. Only hosts make such
// operations, so that is a fault.
func decodeAndApply[C command](e *evaluation, o *op.Op, decode func(*op.Op) (C, error)) (op.Result, error) {
	c, err := decode(o)
	if err != nil {
		return op.Result{}, err
	}
	return c.apply(e)
}
