package fsm

import (
	"fmt"
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// applyTogether gives operations one entry, and returns their results.
func (r *rig) applyTogether(ops []op.Op) []op.Result {
	entry := replication.Entry{Now: int64(r.now), Level: r.level, Ops: ops, Results: make([]op.Result, len(ops))}
	entry.Index = r.State.Applied.Index + 1
	r.applyBatch([]replication.Entry{entry})
	return entry.Results
}

func TestAnEntryPostponesWhatIsBeyondItsBudget(t *testing.T) {
	large := records.Record{Version: 1, Value: make([]byte, kv.MaxValueBytes)}
	deleteAll := op.Op{Kind: op.DeleteRange, Key: wholeKey("a"), End: wholeKey("z")}
	for name, test := range map[string]struct {
		fill      func(*rig)
		costly    op.Op
		evaluated int
	}{
		"conditions on a large value": {
			func(r *rig) { r.fillRecords(1, large) },
			op.Op{Kind: op.Put, Key: wholeKey("k0000000"), Condition: op.IfAbsent}, 8,
		},
		"deletes of a watched range": {
			func(r *rig) {
				r.fillRecords(2*op.MaxPageRecords, records.Record{Version: 1})
				r.State.Watch.Mode = records.Resumable
			},
			deleteAll, 1,
		},
		"deletes of an empty range": {func(*rig) {}, deleteAll, entryRecords / seekRecords},
	} {
		r := newRig(t, kv.Range{})
		r.level = level.Second
		test.fill(r)
		ops := slices.Repeat([]op.Op{test.costly}, 2000)
		ops = append(ops, op.Op{Kind: op.Incr, Key: wholeKey("~n"), Number: 1, ID: r.writeID(1)}, op.Op{Kind: op.Put, Key: wholeKey("~put")})
		results := r.applyTogether(ops)
		evaluated := slices.IndexFunc(results, func(result op.Result) bool { return result.Postponed() })
		if evaluated != test.evaluated {
			t.Errorf("of the %s, %d are evaluated, not %d", name, evaluated, test.evaluated)
		}
		r.wantFailure(results[2000], kv.ErrOverloaded)
		if failure := results[2001].Err; failure != nil {
			t.Errorf("a put after the %s fails: %v", name, failure)
		}
		r.wantSum(r.incr("~n", r.writeID(1)), 1)
	}
}

func TestADeleteOfAWatchedRangeReadsOnlyAStepOfLargeValues(t *testing.T) {
	r := newRig(t, kv.Range{})
	r.level = level.Second
	r.State.Watch.Mode = records.Resumable
	keys := r.fillRecords(10, records.Record{Version: 1, Value: make([]byte, stepBytes/4)})
	result := r.apply(op.Op{Kind: op.DeleteRange, Key: wholeKey("a"), End: wholeKey("z")})
	if !slices.Equal(result.Resume, keys[4]) || r.count(store.Records) != 6 {
		t.Errorf("the delete resumes at %q, and has left %d records", result.Resume, r.count(store.Records))
	}
}

func TestAPartitionTakesOnlySoManyIntents(t *testing.T) {
	r := newRig(t, kv.Range{})
	r.level = level.Second
	prepare := func(n int) op.Result {
		var items op.Items
		for i := range kv.MaxTxnOps {
			item := op.Item{Key: wholeKey(fmt.Sprintf("%02d/%05d", n, i)), Steps: [2][]op.Step{{{Kind: kv.OpPut}}}}
			items = item.Append(items)
		}
		attempt := op.Attempt{ID: op.AttemptID{byte(n)}, Anchor: wholeKey("z")}
		return r.apply(op.Op{Kind: op.Prepare, Key: items.First(), Value: items, Context: attempt.Append(nil)})
	}
	const fitting = maxIntents / kv.MaxTxnOps
	for n := range fitting {
		prepare(n)
	}
	r.wantFailure(prepare(fitting), kv.ErrOverloaded)
	if count := r.Intents.IntentCount(); count != maxIntents {
		t.Errorf("the partition has %d intents", count)
	}
}

func TestTheCacheOfDeduplicationRecordsDoesNotChangeWhatAnEntryPostpones(t *testing.T) {
	const slots = entryBytes/kv.MaxValueBytes + 1
	stateAfter := func(restart bool) records.State {
		r := newRig(t, kv.Range{})
		r.level = level.Second
		var ops []op.Op
		for i := range slots {
			id := r.writeID(2)
			id.Slot = op.RequestSlot{byte(i + 1)}
			ops = append(ops, op.Op{Kind: op.Incr, Key: wholeKey("n"), Number: 1, ID: id})

			earlier := records.DedupRecord{Sequence: 1, Result: op.Result{Data: make([]byte, kv.MaxValueBytes)}}
			writes := r.engine.NewWrites()
			records.PutDedup(writes, records.NewDedupKey(r.Descriptor.Range.Start, id.Slot), &earlier)
			r.must(writes.Commit())
			r.caches.dedup.Add(id.Slot, &earlier)
		}
		if restart {
			r.caches.Clear()
		}
		r.applyTogether(ops)
		return r.State
	}
	cached, restarted := stateAfter(false), stateAfter(true)
	if !slices.Equal(cached.Encode(), restarted.Encode()) {
		t.Errorf("a replica with a cache has the state %+v, and one without has %+v", cached, restarted)
	}
}
