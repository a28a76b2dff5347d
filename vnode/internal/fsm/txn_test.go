package fsm

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

func (r *rig) decisionIn(pushed op.Result) (decision op.Decision) {
	r.t.Helper()
	reader := codec.NewReader(pushed.Data)
	decision.Read(&reader)
	r.must(reader.Err())
	return decision
}

func TestOfACommitAndAPushTheFirstDecides(t *testing.T) {
	r := newRig(t, kv.Range{})
	anchor := wholeKey("anchor")
	begin := func(id byte) op.Attempt {
		return op.Attempt{ID: op.AttemptID{id}, Anchor: anchor, StartTimestamp: r.State.Clock}
	}
	commit := func(attempt op.Attempt) op.Result {
		request := op.CommitRequest{Attempt: attempt, Intents: []kv.Range{kv.Only(wholeKey("elsewhere"))}}
		item := op.Item{Key: anchor, Steps: [2][]op.Step{{{Kind: kv.OpIncr, By: 1}}}}
		return r.apply(op.Op{Kind: op.Commit, Key: anchor, Value: item.Append(nil), ID: r.writeID(1), Context: request.Append(nil)})
	}
	push := func(attempt op.Attempt) op.Decision {
		return r.decisionIn(r.apply(op.Op{Kind: op.Push, Key: anchor, Context: attempt.Append(nil)}))
	}

	late := begin(1)
	decision := push(late)
	r.wantFailure(commit(late), op.ErrAborted)
	if decision.Version != 0 || r.count(store.Records) != 0 {
		t.Fatalf("an attempt whose push gave %+v has committed", decision)
	}

	timely := begin(2)
	result := commit(timely)
	decision = push(timely)
	if result.Err != nil || decision.Version != result.Version {
		t.Fatalf("an attempt ended as %+v, but its push gives %+v", result, decision)
	}

	// Another attempt at the same transaction gets the stored result, and must abort its own intents.
	again := begin(3)
	result = commit(again)
	decision = push(again)
	if op.AttemptID(result.Data) != timely.ID || decision.Version != 0 {
		t.Fatalf("a second attempt ends as %+v, and its push gives %+v", result, decision)
	}
	r.wantSum(r.incr("anchor", op.WriteID{}), 2)
}
