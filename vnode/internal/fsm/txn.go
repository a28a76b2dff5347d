package fsm

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// A transaction in one partition is normally one command. A transaction that spans partitions, or
// that keeps meeting locked keys, commits in two phases. Package txn has the coordinator's steps,
// and these are the partitions':
//
//  1. prepareCommand leaves a write intent on each key that step 2 will not evaluate. The keys are
//     taken in order, which rules out deadlock.
//  2. commitCommand, in the partition of the last key (the anchor), evaluates the remaining keys,
//     picks the version and stores the transaction record. That one entry is the commit point.
//  3. resolveCommand turns each intent into its write, at that version.
//  4. deleteTxnRecordsCommand removes the transaction record, once no intent is left.
//
// A coordinator may die at any step. Whoever then finds an old intent sends pushCommand to the
// anchor, and resolves the intent by the answer. The anchor's log puts the commit and the push in
// one order, and the first of them decides:
//
//   - If the push finds a transaction record, the attempt has committed.
//   - Otherwise the push raises the partition's abort watermark above the attempt's start
//     timestamp, and a commit below the watermark is refused.
//
// A record for each aborted attempt would be simpler, but could never be deleted, because its
// commit may arrive arbitrarily late. The watermark is one number. It may abort other attempts
// that began earlier, whose clients then retry.
//
// The version of a transaction is above the clock that each partition had when its keys were locked,
// and resolution moves those clocks up to the version. So the versions of one key always rise.

const (
	// maxIntentBytes is the size of its intents at which a partition takes no more.
	maxIntentBytes = 64 << 20
	// From level 2 on a partition also takes no more intents, or transaction records, once it has so
	// many. A split or a merge has to go over them all.
	maxIntents    = 10 * kv.MaxTxnOps
	maxTxnRecords = 100_000
)

var errTooManyTransactions = kv.ErrOverloaded.Withf("the partition has too many large transactions under way")

// prepareCommand locks the keys of the first items, as many as lie in the partition and are free.
// Its result has their evaluation, and Resume says where the next prepareCommand begins.
type prepareCommand struct {
	attempt op.Attempt
	items   op.Items
	// keys begins at the first item. Locking stops at keys.End, if that is set, because other calls are
	// already waiting for that key.
	keys    kv.Range
	ttlBase int64
}

func newPrepare(o *op.Op) (prepareCommand, error) {
	c := prepareCommand{items: o.Value, keys: o.Range(), ttlBase: o.Expires}
	r := codec.NewReader(o.Context)
	c.attempt.Read(&r)
	return c, r.Err()
}

func (c prepareCommand) apply(e *evaluation) (op.Result, error) {
	if e.Intents.Locked(c.keys.Start) {
		return op.BlockedAt(c.keys.Start), nil
	}
	tooMany := e.Intents.IntentCount() >= maxIntents && e.level != level.First
	if tooMany || e.Intents.Bytes() > maxIntentBytes {
		return op.Failed(errTooManyTransactions), nil
	}
	evaluator := itemEvaluator{reader: e.reader(), ttlBase: c.ttlBase}
	lockable := c.keys.Intersect(e.Descriptor.Range)
	for items := c.items; len(items) > 0; {
		key, _ := items.Next()
		if !lockable.Contains(key) || e.Intents.Locked(key) {
			break
		}
		pending, rest, err := evaluator.next(items)
		if err != nil {
			return op.Result{}, err
		}
		intent := records.Intent{Key: key, Attempt: c.attempt, Clock: e.State.Clock, PendingWrite: pending}
		if err := e.writableIntents().PutIntent(&e.batch.Writes, &intent); err != nil {
			return op.Result{}, err
		}
		items = rest
	}
	evaluator.Clock = e.State.Clock
	return op.Result{Data: evaluator.Append(nil), Resume: kv.After(evaluator.item.Key)}, nil
}

// commitCommand evaluates the last items of a transaction, and commits it.
type commitCommand struct {
	items   op.Items
	ttlBase int64
	// prepared is nil if items is all of the transaction. Otherwise it has the attempt, its
	// intents, and the evaluation of its other items.
	prepared *op.CommitRequest
	// readOnly says that the attempt has taken its locks only to read. It needs no record.
	readOnly bool
}

// newTxn returns the command for a transaction within one partition.
func newTxn(o *op.Op, now int64) commitCommand { return commitCommand{items: o.Value, ttlBase: now} }

func newCommit(o *op.Op) (commitCommand, error) {
	c := commitCommand{items: o.Value, ttlBase: o.Expires, prepared: new(op.CommitRequest), readOnly: o.KeysOnly}
	r := codec.NewReader(o.Context)
	c.prepared.Read(&r)
	return c, r.Err()
}

func (c commitCommand) apply(e *evaluation) (op.Result, error) {
	evaluator := itemEvaluator{reader: e.reader(), ttlBase: c.ttlBase}
	if c.prepared != nil {
		if c.prepared.StartTimestamp < e.State.AbortWatermark {
			e.logEvent("refused the commit of an aborted transaction")
			return op.Failed(op.ErrAborted), nil
		}
		if e.Intents.TxnRecordCount() >= maxTxnRecords && e.level != level.First {
			return op.Failed(errTooManyTransactions), nil
		}
		evaluator.Evaluation = c.prepared.Evaluated
	}
	if refusal, refused := refuseItems(c.items, e.Descriptor.Range, e.Intents.Locked); refused {
		return refusal, nil
	}
	writes, err := evaluateWrites(&evaluator, c.items)
	if err != nil {
		return op.Result{}, err
	}
	branchFails := evaluator.Failures[evaluator.Branch] != nil
	if branchFails || c.readOnly {
		return evaluator.Result(0, c.ttlBase), nil //nolint:nilerr // The operation's own failure is a result.
	}

	e.State.Clock = max(e.State.Clock, evaluator.Clock)
	decision := op.Decision{Version: e.nextVersion(), Branch: evaluator.Branch}
	for i := range writes {
		applyPendingWrite(e, writes[i].key, &writes[i].PendingWrite, decision)
	}
	result := evaluator.Result(decision.Version, c.ttlBase)
	if c.prepared == nil || len(c.prepared.Intents) == 0 {
		return result, nil
	}
	// Deduplication may give this result to a later attempt of the same transaction. That attempt
	// must see that it has not committed itself, so the result names the attempt that has.
	result.Data = slices.Clone(c.prepared.ID[:])
	record := records.TxnRecord{Attempt: c.prepared.Attempt, Decision: decision, Intents: c.prepared.Intents}
	return result, e.writableIntents().PutTxnRecord(&e.batch.Writes, &record)
}

type keyWrite struct {
	key []byte
	records.PendingWrite
}

// evaluateWrites evaluates all of items, and returns those that some branch writes.
func evaluateWrites(evaluator *itemEvaluator, items op.Items) (writes []keyWrite, err error) {
	for len(items) > 0 {
		var pending records.PendingWrite
		pending, items, err = evaluator.next(items)
		if err != nil {
			return nil, err
		}
		if pending.Writes() {
			writes = append(writes, keyWrite{evaluator.item.Key, pending})
		}
	}
	return writes, nil
}

// applyPendingWrite makes the chosen branch's write to key, if that branch has one.
func applyPendingWrite(e *evaluation, key []byte, pending *records.PendingWrite, decision op.Decision) {
	after := &pending.After[decision.Branch]
	switch {
	case !after.Written:
	case after.Found:
		record := records.Record{Version: decision.Version, Expires: after.Expires, Value: after.Value}
		e.putRecord(key, record, pending.Replaces)
	default:
		e.removeRecord(key, pending.Replaces, decision.Version, op.Deleted)
	}
}

// pushCommand returns an attempt's decision, and aborts the attempt if it has not committed.
// The decision to abort has the version zero.
type pushCommand struct{ attempt op.Attempt }

func newPush(o *op.Op) (pushCommand, error) {
	var c pushCommand
	r := codec.NewReader(o.Context)
	c.attempt.Read(&r)
	return c, r.Err()
}

func (c pushCommand) apply(e *evaluation) (op.Result, error) { //nolint:unparam // It implements command.
	if record := e.Intents.TxnRecord(c.attempt.ID); record != nil {
		e.logEvent("pushed a transaction that had committed")
		return op.Result{Data: record.Decision.Append(nil)}, nil
	}
	e.logEvent("pushed a transaction and aborted it")
	e.State.AbortWatermark = max(e.State.AbortWatermark, c.attempt.StartTimestamp+1)
	// New attempts take their start timestamp from the clock, and must be able to commit.
	e.State.Clock = max(e.State.Clock, e.State.AbortWatermark)
	return op.Result{Data: op.Decision{}.Append(nil)}, nil
}

// resolveCommand removes an attempt's intents from a range, and makes their writes if the attempt
// has committed. The result has a Resume if the range goes on in another partition.
type resolveCommand struct {
	attemptID []byte
	keys      kv.Range
	decision  op.Decision
}

func newResolve(o *op.Op) (resolveCommand, error) {
	c := resolveCommand{attemptID: o.Context, keys: o.Range()}
	r := codec.NewReader(o.Value)
	c.decision.Read(&r)
	return c, r.Err()
}

func (c resolveCommand) apply(e *evaluation) (op.Result, error) { //nolint:unparam // It implements command.
	keys := c.keys.Intersect(e.Descriptor.Range)
	committed := c.decision.Version != 0
	e.State.Clock = max(e.State.Clock, c.decision.Version)
	var own []*records.Intent
	for intent := range e.Intents.In(keys) {
		e.spent.add(0, len(intent.ID))
		if bytes.Equal(intent.ID[:], c.attemptID) {
			own = append(own, intent)
		}
	}
	for _, intent := range own {
		e.spent.add(1, intent.StoredBytes)
		e.writableIntents().DeleteIntent(&e.batch.Writes, intent)
		if committed {
			applyPendingWrite(e, intent.Key, &intent.PendingWrite, c.decision)
		}
		e.effects.Unlocked = append(e.effects.Unlocked, intent.Key)
	}
	if bytes.Equal(keys.End, c.keys.End) {
		return op.Result{}, nil
	}
	e.logEvent("a transaction's intents had been split")
	return op.Result{Resume: keys.End}, nil
}

// deleteTxnRecordsCommand removes the records of attempts that have no intent left.
type deleteTxnRecordsCommand struct{ attempts []op.AttemptID }

func newDeleteTxnRecords(o *op.Op) deleteTxnRecordsCommand {
	const idBytes = len(op.AttemptID{})
	var c deleteTxnRecordsCommand
	for ids := o.Value; len(ids) >= idBytes; ids = ids[idBytes:] {
		c.attempts = append(c.attempts, op.AttemptID(ids))
	}
	return c
}

func (c deleteTxnRecordsCommand) apply(e *evaluation) (op.Result, error) {
	for _, id := range c.attempts {
		e.writableIntents().DeleteTxnRecord(&e.batch.Writes, id)
	}
	return op.Result{}, nil
}
