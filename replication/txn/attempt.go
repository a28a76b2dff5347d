package txn

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// maxIntentRangeBytes bounds the list of ranges in a Commit. A longer list is replaced by one range
// that covers them all.
const maxIntentRangeBytes = 256 << 10

// Attempt is the commit of a transaction across partitions, or rather one attempt at it: when a
// client retries, its transaction gets a new attempt with a new id.
//
// # Goal
//
// As in etcd, a transaction has conditions, a then branch and an else branch.
//
// The transaction takes effect in all of its partitions or in none, at one point in a serial order,
// and at most once however often the client retries. That must hold if the coordinator dies at any
// step, and while partitions split, merge and move.
//
// # Steps
//
// The transaction's last key is its anchor. The host that leads the anchor's partition coordinates.
//
//  1. Prepare. The attempt puts write intents on the keys before the anchor's partition, in key
//     order, with one Prepare at a time. An intent locks its key, and holds what each of the two
//     branches would write there, because the branch is not known until all keys have been tested.
//     The partition answers with what it has read and tested, and with its clock.
//  2. Commit. One entry in the log of the anchor's partition evaluates the remaining keys, chooses
//     the branch and the version, writes those keys, and stores the transaction record together
//     with the client's deduplication record. This entry is the commit point. If the remaining keys
//     have been split apart, or are never all free at once, the partition applies nothing and
//     answers op.ErrScattered. The attempt then prepares those keys too, up to the anchor, and sends a new Commit.
//  3. Answer. The client has its result now, and does not wait for the steps below.
//  4. Push, but only if the outcome of the Commit is unknown. The anchor's partition answers with
//     the transaction record. If it has none, it aborts the attempt: it raises its abort watermark
//     above the attempt's start timestamp, so that a Commit which is still on its way fails.
//     While the coordinator's host leads the anchor's partition, it keeps pushes of unanswered
//     attempts out of the log (see Registry). That only avoids needless aborts.
//  5. Resolve. Each intent is replaced by the write of the chosen branch, or is dropped if the
//     attempt has not committed. After that, Recovery deletes the transaction record.
//
// If the coordinator dies, the leaders that hold its intents take steps 4 and 5 for it: see Recovery.
// A read-only transaction that comes here takes the same steps, but its Commit stores no
// transaction record, so its intents are dropped.
//
// # Invariants
//
//   - Only the log of the anchor's partition decides. Of a Commit and a Push, the first in that log
//     wins. Timeouts decide when to push, and never what the decision is.
//   - Every attempt takes its keys in ascending order, and the anchor last. So no two attempts can
//     each wait for an intent of the other.
//   - A Prepare is sent again only if it is known not to have been applied. An attempt with a Prepare
//     of unknown outcome gives up. So a committed attempt gains no intent after its commit, and its
//     transaction record can be deleted once the intents listed there are resolved.
//   - A Commit of unknown outcome is not sent again either. If a second Commit were refused, that
//     would not show that the first has failed. Only a Push shows that.
//   - After a successful Commit, the intents are applied only if its result names this attempt. A retry
//     may get the deduplication record of an earlier attempt. That is the client's answer, but the
//     retry's own intents must be dropped, or the transaction would be applied twice.
//   - The transaction's version is above the clock that each partition had when it was prepared, and
//     resolving an intent moves its partition's clock up to that version. So versions are a serial order.
//
// # Simpler designs that fail
//
// If the coordinator kept the decision in its memory, its death would leave the intents in doubt
// for ever. If a partition dropped an intent after a timeout, a slow Commit could still succeed, and
// the transaction would be half applied. If Prepares went out in parallel, two attempts could
// deadlock. If a Prepare of unknown outcome were sent again, its first copy could arrive after the
// intents were resolved, and the intent that it leaves could be committed a second time. If an abort
// were stored as a record, that record could never be deleted, as a Commit can be delayed for any
// time. The abort watermark is one number. Its price is that a push also aborts the other undecided
// attempts there whose start timestamps are no higher. Their clients then retry.
type Attempt struct {
	phase phase
	// reached is a milestone that Next has yet to report.
	reached Milestone

	// txn is the client's operation. It is nil once the client has been answered.
	txn *op.Op
	// now is the time from which the transaction's TTLs count, in every partition.
	now int64
	// anchorRange is the range of the anchor's partition when the attempt began.
	anchorRange kv.Range
	// commitAnchorOnly says that the anchor's partition has failed to evaluate its items in one step. Only
	// the anchor itself is then left for the Commit.
	commitAnchorOnly bool

	// unprepared has the items that have no intent yet.
	unprepared op.Items
	// commit gathers what the Prepares have returned.
	commit op.CommitRequest
	// intentRangeBytes is the size of all the ranges that have been added to commit.Intents.
	intentRangeBytes int

	// answer is the client's result, until Next has returned it.
	answer  op.Result
	cleanup Cleanup
}

// phase is how far an Attempt has come.
type phase uint8

const (
	preparing phase = iota
	awaitingPrepare
	committing
	awaitingCommit
	answering
	cleaningUp
	finished
)

// Start is what an attempt needs to know of the world when it begins.
type Start struct {
	// ID must never have been used before.
	ID op.AttemptID
	// Now is the time in Unix nanoseconds.
	Now int64
	// Timestamp is the clock of the anchor's partition, and AnchorRange is that partition's range.
	Timestamp   kv.Version
	AnchorRange kv.Range
}

// NewAttempt begins an attempt at a Txn or a ReadOnlyTxn that the anchor's partition has answered as
// op.ErrScattered. The attempt uses txn until its Answer step.
func NewAttempt(txn *op.Op, start Start) *Attempt {
	items := op.Items(txn.Value)
	a := &Attempt{
		txn:         txn,
		now:         max(start.Now, 1),
		anchorRange: start.AnchorRange,
		// If all the keys lie in the anchor's partition, they are here because they were never all free.
		commitAnchorOnly: start.AnchorRange.Contains(items.First()),
		unprepared:       items,
	}
	a.commit.Attempt = op.Attempt{ID: start.ID, Anchor: bytes.Clone(txn.Key), StartTimestamp: start.Timestamp}
	return a
}

// Next implements Machine. An attempt has exactly one Answer step, and sends no Commit after it.
func (a *Attempt) Next(table *lut.Table) Step {
	if milestone := a.reached; milestone != noMilestone {
		a.reached = noMilestone
		return Step{Action: Report, Milestone: milestone}
	}
	switch a.phase {
	case preparing:
		if a.readyToCommit() {
			a.phase = committing
			return Step{Action: Report, Milestone: PreparedAll}
		}
		a.phase = awaitingPrepare
		return sendAlone(a.prepareOp(table))
	case committing:
		a.phase = awaitingCommit
		return sendAlone(a.commitOp())
	case awaitingPrepare, awaitingCommit:
		return Step{Action: Wait}
	case answering:
		return a.answerStep()
	case cleaningUp:
		return a.cleanupStep(table)
	default:
		return Step{Action: Done}
	}
}

// Take implements Machine.
func (a *Attempt) Take(tag int, result op.Result) {
	switch a.phase {
	case awaitingPrepare:
		a.takePrepare(result)
	case awaitingCommit:
		a.takeCommit(result)
	case cleaningUp:
		a.cleanup.Take(tag, result)
	default:
		panic("txn: an attempt got a result while it had no operation in flight")
	}
}

// RecordObsolete reports whether the attempt has committed and has resolved all its intents, so that
// its transaction record can be deleted.
func (a *Attempt) RecordObsolete() bool {
	return a.cleanup.Resolved() && a.cleanup.decision.Version != 0
}

// readyToCommit reports whether the Commit can take all the items that are still unprepared.
func (a *Attempt) readyToCommit() bool {
	if len(a.unprepared) == 0 {
		return true
	}
	// A Commit carries both the unprepared items and the records that have been read.
	if len(a.unprepared)+a.commit.Evaluated.Bytes > kv.MaxTxnBytes {
		return false
	}
	first := a.unprepared.First()
	if a.commitAnchorOnly {
		return bytes.Equal(first, a.commit.Anchor)
	}
	return bytes.Equal(first, a.commit.Anchor) || a.anchorRange.Contains(first)
}

// prepareOp returns a Prepare of the next partition's items. It leaves the anchor for the Commit,
// unless no other item is left.
func (a *Attempt) prepareOp(table *lut.Table) op.Op {
	items, _ := cutAtPartition(table, a.unprepared)
	if beforeAnchor, _ := items.Below(a.commit.Anchor); len(beforeAnchor) > 0 {
		items = beforeAnchor
	}
	return op.Op{
		Kind:    op.Prepare,
		Key:     items.First(),
		Value:   items,
		Number:  a.txn.Number,
		Expiry:  op.Expiry{Expires: a.now},
		Context: a.commit.Attempt.Append(nil),
	}
}

// takePrepare takes the result of a Prepare. The partition may have prepared only the first few
// items: the result's Resume says where it has stopped.
func (a *Attempt) takePrepare(result op.Result) {
	if result.Disposition() != op.Succeeded {
		// If the Prepare leaves intents after all, the Recovery of their own leader finds them.
		a.abort(result)
		return
	}
	// The keys are copied, because the range outlives the buffers of the request and of the result.
	prepared := kv.Range{Start: bytes.Clone(a.unprepared.First()), End: bytes.Clone(result.Resume)}
	a.addIntents(prepared)
	_, a.unprepared = a.unprepared.Below(prepared.End)

	evaluation, ok := readEvaluation(&result)
	if !ok {
		a.abort(op.Failed(errUnreadableAnswer))
		return
	}
	a.commit.Evaluated.Join(&evaluation)
	a.reached = PreparedSome
	a.phase = preparing
}

func (a *Attempt) addIntents(prepared kv.Range) {
	a.commit.Intents = append(a.commit.Intents, prepared)
	a.intentRangeBytes += len(prepared.Start) + len(prepared.End)
	if a.intentRangeBytes > maxIntentRangeBytes {
		all := kv.Range{Start: a.commit.Intents[0].Start, End: prepared.End}
		a.commit.Intents = []kv.Range{all}
	}
}

func (a *Attempt) commitOp() op.Op {
	return op.Op{
		Kind:     op.Commit,
		Key:      a.commit.Anchor,
		Value:    a.unprepared,
		Number:   a.txn.Number,
		Expiry:   op.Expiry{Expires: a.now},
		ID:       a.txn.ID,
		KeysOnly: a.txn.Kind == op.ReadOnlyTxn, // In a Commit this means: store no transaction record.
		Context:  a.commit.Append(nil),
	}
}

func (a *Attempt) takeCommit(result op.Result) {
	switch result.Disposition() {
	case op.Succeeded:
		a.reached = Committed
		decision := a.decisionIn(&result)
		a.conclude(result, &decision)
	case op.Scattered:
		a.commitAnchorOnly = true
		a.phase = preparing
	case op.Aborted:
		a.abort(result)
	case op.OutcomeUnknown:
		a.conclude(result, nil)
	default:
		// The failure goes to the client whole, as that of ErrBadStamp comes with a time.
		a.conclude(result, &op.Decision{})
	}
}

// decisionIn returns what a successful Commit means for this attempt's intents. The result's Data is
// the id of the attempt whose transaction record the Commit has stored, if it has stored any.
func (a *Attempt) decisionIn(result *op.Result) op.Decision {
	if !bytes.Equal(result.Data, a.commit.ID[:]) {
		return op.Decision{}
	}
	return op.Decision{Version: result.Version, Branch: op.Branch(result.Number)}
}

// abort ends an attempt that has not committed and never will, because of a failed operation.
func (a *Attempt) abort(failed op.Result) {
	a.conclude(notApplied(failed), &op.Decision{})
}

// conclude sets the client's answer, and the cleanup that follows it. The decision is nil if it is unknown.
func (a *Attempt) conclude(answer op.Result, decision *op.Decision) {
	a.answer = answer
	a.answer.Data = nil // the id of an attempt means nothing to the client
	a.cleanup = newCleanup(Leftover{Attempt: a.commit.Attempt, Decision: decision, Intents: a.commit.Intents})
	a.phase = answering
}

// answerStep returns the Answer step. It lets go of the request and of the records that have been
// read, which can be large, because the cleanup may take long.
func (a *Attempt) answerStep() Step {
	step := Step{Action: Answer, Result: a.answer}
	a.answer = op.Result{}
	a.txn = nil
	a.unprepared = nil
	a.commit.Evaluated = op.Evaluation{}
	a.phase = cleaningUp
	return step
}

func (a *Attempt) cleanupStep(table *lut.Table) Step {
	step := a.cleanup.Next(table)
	if step.Action != Done {
		return step
	}
	a.phase = finished
	if a.cleanup.Resolved() {
		return Step{Action: Report, Milestone: Resolved}
	}
	return step
}
