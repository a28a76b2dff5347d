package fsm

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// reconfigureCommand takes one step of a plan. Package plan says what becomes of the descriptor
// and of the guard, which is what the partition remembers of plans. This command updates the rest of
// the state to match.
//
// A split is one entry in the log of the partition that splits. Every replica applies it at the
// same position, so all replicas of the right half begin with the same contents. No record moves,
// because the engine holds all partitions in one key order. The entry writes two descriptors and
// two states. The right half inherits the clock, the abort watermark and the deduplication
// records, so that nothing that was true of a key before the split stops being true after it.
//
// Only the deduplication records have to be transferred, which may take several commands: see
// deduptransfer.go.
//
// A merge is one entry in the log of the left partition, and it has to take over records that
// another log has written. That is deterministic only if every replica of the left partition
// finds the same records. So the plan first moves the right partition onto the same hosts, freezes
// it, and has every host confirm that its frozen replica is on disk. The command then carries the
// frozen state. Reading the neighbour's state on each host would fail, because a replica that is
// behind would merge in less than the others.
type reconfigureCommand struct{ plan.Command }

func newReconfigure(o *op.Op) (reconfigureCommand, error) {
	decoded, err := codec.Unmarshal[plan.Command](o.Value)
	if err == nil && !decoded.Verb.Known() {
		err = fmt.Errorf("reconfiguration command %d is from a newer build", decoded.Verb)
	}
	return reconfigureCommand{decoded}, err
}

func (c reconfigureCommand) apply(e *evaluation) (op.Result, error) {
	reply, refusal := plan.Apply(e.Descriptor, e.State.Guard, &c.Command)
	if refusal != nil {
		e.logEvent("refused a late reconfiguration command")
		return op.Failed(refusal), nil
	}
	next := &reply.Descriptors[0]
	changesDescriptor := next.Epoch != e.Descriptor.Epoch
	splits := changesDescriptor && len(reply.Descriptors) == 2
	merges := bytes.Compare(next.Range.End, e.Descriptor.Range.End) > 0

	var splitKey []byte
	if splits {
		splitKey = reply.Descriptors[1].Range.Start
	}
	ready, err := advanceDedupTransfer(e, splitKey)
	if err != nil {
		return op.Result{}, err
	}
	if !ready && (splits || merges || reply.Guard.Frozen()) {
		return putOff(e, c.Plan), nil
	}

	var right records.State
	if merges {
		right, err = records.DecodeState(c.State)
		if err != nil {
			return op.Result{}, err
		}
		if !e.State.View.Chain.MayJoin(right.View.Chain) {
			e.logEvent("put off a merge, as a replica is left out of the chain")
			return op.Failed(plan.ErrStuck), nil
		}
	}

	if changesDescriptor || reply.Guard.Frozen() != e.State.Guard.Frozen() {
		beginView(&e.State)
	}
	e.State.Guard = reply.Guard
	if reply.Guard.Frozen() {
		reply.State = e.State.Encode()
	}
	if changesDescriptor {
		e.Descriptor = next
		e.caches.Clear()
	}
	switch {
	case splits:
		splitState(e, &reply.Descriptors[1], cmp.Or(c.Cut.LeftShare, 0.5))
	case merges:
		err = mergeStates(e, c.Descriptor, &right)
	}
	reply.Unfinished = e.State.Dedup.Transfer != nil
	return op.Result{Data: codec.Marshal(reply)}, err
}

// putOff answers a command that has only taken a step in the transfer of deduplication records.
func putOff(e *evaluation, id plan.ID) op.Result {
	e.logEvent("put off a reconfiguration command, to transfer deduplication records")
	e.State.Guard = plan.Guard{Plan: id}
	reply := plan.Reply{Descriptors: []lut.Descriptor{*e.Descriptor}, Guard: e.State.Guard, Unfinished: true}
	return op.Result{Data: codec.Marshal(reply)}
}

// splitState divides the state. The evaluation has the left half's descriptor already.
func splitState(e *evaluation, right *lut.Descriptor, leftShare float64) {
	restartSweep(&e.State.Sweep, e.now)
	rightState := e.State
	rightState.Applied = FirstPosition
	rightState.Size = shareOfSize(e.State.Size, 1-leftShare)
	e.State.Size = shareOfSize(e.State.Size, leftShare)
	e.effects.Split = &Split{Right: right, State: rightState, LeftShare: leftShare}
	e.Intents, e.effects.Split.Intents = e.Intents.Split(right.Range.Start)
}

// mergeStates joins the frozen right half's state to the left's. The evaluation has the merged
// descriptor already.
func mergeStates(e *evaluation, rightDescriptor *lut.Descriptor, right *records.State) error {
	e.effects.Merge = &Merge{Right: rightDescriptor, Guard: right.Guard}
	state := &e.State
	if state.InDataPlane() {
		state.View = joinViews(state.View, right.View)
		return nil
	}
	state.Clock = max(state.Clock, right.Clock)
	state.AbortWatermark = max(state.AbortWatermark, right.AbortWatermark)
	state.LastRemoval = max(state.LastRemoval, right.LastRemoval)
	state.Size = joinSizes(state.Size, right.Size)
	joinWatchStates(e, e.effects.Merge, right.Watch)
	leftKeys := kv.Range{Start: e.Descriptor.Range.Start, End: rightDescriptor.Range.Start}
	state.ExpiryThreshold = records.JoinThresholds(&state.ExpiryThreshold, leftKeys, &right.ExpiryThreshold, rightDescriptor.Range)

	restartSweep(&state.Sweep, e.now)
	restartSweep(&right.Sweep, e.now)
	if right.Sweep.Due != 0 {
		e.scheduleSweep(right.Sweep.Due)
	}

	rightDedupTime := right.Dedup.WallTime + right.Dedup.Offset
	state.Dedup.Offset = max(state.Dedup.Offset, rightDedupTime-state.Dedup.WallTime)
	state.Dedup.Threshold = max(state.Dedup.Threshold, right.Dedup.Threshold)
	beginDedupTransfer(e, records.MoveAfterMerge, rightDescriptor.Range.Start)
	return stepDedupTransfer(e)
}

// SuccessorState returns the first state of a partition that unsafe recovery makes from a share of
// a surviving replica.
func SuccessorState(survivor records.State, successor lut.LogID, share float64) records.State {
	state := survivor
	state.Applied = FirstPosition
	state.Guard = plan.Guard{}
	state.Dedup.Transfer = nil // InheritDedupRecords does it all.
	state.Size = shareOfSize(state.Size, share)
	state.View.Chain = replication.ChainConfig{}
	restartSweep(&state.Sweep, state.Dedup.WallTime)

	// A watcher may have seen writes that are now lost, so none may resume.
	state.Watch.Mode = records.Unwatched
	state.Watch.LastWatch = 0
	state.Watch.Generation = successor
	return state
}
