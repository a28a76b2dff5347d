package fsm

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

func TestAKeyIsCheckedAgainstTheDescriptorWhenItIsApplied(t *testing.T) {
	r := newRig(t, kv.Range{Start: []byte("b"), End: []byte("d")})
	for _, key := range []string{"a", "d"} {
		r.wantFailure(r.incr(key, r.writeID(1)), op.ErrMisrouted)
		result, declined := r.read(op.Op{Kind: op.Get, Key: wholeKey(key)})
		r.wantFailure(result, op.ErrMisrouted)
		if declined {
			t.Errorf("the misrouted read of %q went through the log", key)
		}
	}
	if r.count(store.Records)+r.count(store.Dedup) != 0 {
		t.Fatal("a misrouted write left something")
	}
}

func TestARetiredPartitionTakesNothing(t *testing.T) {
	r := newRig(t, kv.Range{})
	r.apply(op.Op{Kind: op.Retire, Key: testSchema.Prefix()})
	r.wantFailure(r.incr("n", r.writeID(1)), kv.ErrNoSchema)
}

func TestSmallEntriesThatWriteMuchAreCommittedInSeveralBatches(t *testing.T) {
	r := newRig(t, kv.Range{})
	key := wholeKey("journal")
	r.apply(op.Op{Kind: op.Put, Key: key, Value: make([]byte, 1<<20)})
	entries := make([]replication.Entry, 16)
	for i := range entries {
		entries[i].Index = r.State.Applied.Index + 1 + uint64(i)
		entries[i].Ops = []op.Op{{Kind: op.Append, Key: key, Value: []byte("x")}}
	}
	r.applyBatch(entries)
	if r.effects.Entries != 4 || r.State.Applied.Index != entries[3].Index {
		t.Fatalf("one batch took %d appends to a value of 1 MiB, up to entry %d", r.effects.Entries, r.State.Applied.Index)
	}
}
