package vnode

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

func TestOfACommitAndASettleTheFirstDecides(t *testing.T) {
	b, home := newBench(t, kv.Range{}), testSchema.Key([]byte("home"))
	begin := func(id byte) op.Attempt {
		return op.Attempt{ID: op.AttemptID{id}, Anchor: home, StartTimestamp: b.state.clock}
	}
	commit := func(a op.Attempt) op.Result {
		ballot := op.CommitRequest{Attempt: a, Intents: []kv.Range{kv.Only(testSchema.Key([]byte("elsewhere")))}}
		item := op.Item{Key: home, Steps: [2][]op.Step{{{Kind: kv.OpIncr, By: 1}}}}
		return b.apply(op.Op{Kind: op.Commit, Key: home, Value: item.Append(nil), ID: b.id(1), Context: ballot.Append(nil)})
	}
	settle := func(a op.Attempt) (verdict op.Decision) {
		verdict.Read(new(codec.NewReader(b.apply(op.Op{Kind: op.Push, Key: home, Context: a.Append(nil)}).Data)))
		return verdict
	}

	late := begin(1)
	if verdict := settle(late); verdict.Version != 0 || commit(late).Err != op.ErrAborted || b.count(store.Records) != 0 {
		t.Fatalf("an attempt that was settled as %+v has committed", verdict)
	}
	timely := begin(2)
	if result := commit(timely); result.Err != nil || settle(timely).Version != result.Version {
		t.Fatalf("an attempt that ended as %+v is settled as %+v", result, settle(timely))
	}
	// Another try of the same transaction gets its result, and must abort its own locks.
	again := begin(3)
	if result := commit(again); op.AttemptID(result.Data) != timely.ID || settle(again).Version != 0 {
		t.Fatalf("a second attempt ends as %+v", result)
	}
	b.want(b.incr("home", op.WriteID{}), 2, nil)
}
