// Package txn has the coordinator's side of transactions across partitions, as step machines. It
// is part of the server and no API.
//
//   - Attempt commits a transaction by two-phase commit. Its comment describes the protocol.
//   - DoubleCollect serves a read-only transaction without writing anything.
//   - Cleanup learns the decision on an attempt, and resolves the attempt's write intents.
//   - Recovery finds the intents and transaction records that failed coordinators have left.
//   - Registry knows which attempts a host is coordinating.
//
// Nothing here starts a goroutine, takes a mutex, reads a clock, draws a random number or touches
// a vnode. A machine says which operation to send, and takes the result. Its driver does the
// sending, and owns all timeouts and pauses. So the same results in the same order always give
// the same steps. A host's driver is host/internal/coordinator. What a partition does with each
// operation is in vnode/internal/fsm.
package txn

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Machine is a step machine of this package. It is not safe for concurrent use.
type Machine interface {
	// Next returns the next step, and returns each step only once. The table says where partitions
	// end. A table that is out of date costs more operations, but does no other harm.
	Next(table *lut.Table) Step
	// Take takes the result of the Send step that had this tag. Every Send needs exactly one
	// result. A driver that gives up waiting passes kv.ErrOutcomeUnknown.
	Take(tag int, result op.Result)
}

// Action is what a Step asks of the driver.
type Action uint8

const (
	// Done says that the machine has finished, and has no operation in flight.
	Done Action = iota
	// Send asks the driver to send Step.Op, and to pass its result to Take. The driver may send
	// the operation again for as long as MayResend allows.
	Send
	// Wait says that there is nothing to do until Take has had another result.
	Wait
	// Report says that the machine has reached Step.Milestone.
	Report
	// Answer asks the driver to give Step.Result to the client. The machine may have more steps.
	Answer
)

// Step is what a driver must do next.
type Step struct {
	Action Action

	// Op, Tag and Alone are for Send. Tag tells apart the operations that are in flight together.
	Op  op.Op
	Tag int
	// Alone says that no other operation is in flight, and that no step can follow before this
	// operation's result. A driver may then simply block until the result comes.
	Alone bool

	// Milestone is for Report.
	Milestone Milestone
	// Result is for Answer.
	Result op.Result
}

// Milestone is a point in the progress of an Attempt.
type Milestone uint8

const (
	noMilestone Milestone = iota
	// PreparedSome follows each Prepare that has succeeded.
	PreparedSome
	// PreparedAll comes just before a Commit is sent.
	PreparedAll
	// Committed follows a Commit that has succeeded, and comes before the client's answer.
	Committed
	// Resolved says that the intents which the attempt knows of are all resolved.
	Resolved
)

func sendAlone(o op.Op) Step { return Step{Action: Send, Op: o, Alone: true} }

// MayResend reports whether a driver may send an operation again after this result, instead of
// passing the result to the machine. It may if the failure is likely to pass, and a second copy of
// the operation can do no harm.
func MayResend(kind op.Kind, result *op.Result) bool {
	if kind == op.DeleteTxnRecords {
		return false // nothing waits for it, and Recovery finds the records again
	}
	switch result.Disposition() {
	case op.Unavailable, op.Overloaded:
		return true
	case op.OutcomeUnknown:
		// The first copy may yet be applied. See Attempt for why these two must not be applied twice.
		return kind != op.Prepare && kind != op.Commit
	default:
		return false
	}
}

// cutAtPartition divides items into those that the table has in the partition of the first item,
// and the rest.
func cutAtPartition(table *lut.Table, items op.Items) (first, rest op.Items) {
	partition, known := table.PartitionOf(items.First())
	if !known || len(partition.Range.End) == 0 {
		return items, nil
	}
	return items.Below(partition.Range.End)
}

var errUnreadableAnswer = kv.ErrUnavailable.Withf("a partition's answer cannot be read")

// readEvaluation decodes the result of a Prepare or a ValidatingRead that has succeeded.
func readEvaluation(result *op.Result) (evaluation op.Evaluation, ok bool) {
	r := codec.NewReader(result.Data)
	evaluation.Read(&r)
	return evaluation, r.Err() == nil
}

// notApplied returns the client's answer for a transaction that has certainly not been applied,
// because one of its operations has failed. Even if that operation's outcome is unknown, the
// transaction's outcome is known, so the client is told that it can safely try again.
func notApplied(failed op.Result) op.Result {
	switch failed.Disposition() {
	case op.OutcomeUnknown, op.Aborted:
		return op.Failed(kv.ErrUnavailable.Withf("%v", failed.Err))
	default:
		return op.Failed(failed.Err)
	}
}
