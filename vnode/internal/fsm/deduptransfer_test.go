package fsm

import (
	"encoding/binary"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// fillSlots leaves deduplication records of slots that are spread evenly over all slots.
func (r *rig) fillSlots(count int, result op.Result) {
	writes := r.engine.NewWrites()
	for i := range count {
		var slot op.RequestSlot
		binary.BigEndian.PutUint32(slot[:], uint32(i<<32/count))
		slot[len(slot)-1] = 1
		record := records.DedupRecord{Sequence: 1, FirstTry: int64(r.now), KeptFrom: int64(r.now), Result: result}
		records.PutDedup(writes, records.NewDedupKey(r.Descriptor.Range.Start, slot), &record)
	}
	r.must(writes.Commit())
}

func (r *rig) routeTo(key []byte) {
	r.replica = r.replicas[slices.IndexFunc(r.replicas, func(other *replica) bool { return other.Descriptor.Range.Contains(key) })]
}

// newRun returns the plan that splits a partition at m, or merges two partitions there.
func (r *rig) newRun(id plan.ID) *plan.Run {
	p := plan.Plan{ID: id, Kind: plan.Merge, Range: testSchema.Keys(), Key: wholeKey("m")}
	if len(r.replicas) == 1 {
		p.Kind = plan.Split
		p.Cut = &plan.Cut{Log: firstLog + lut.LogID(id)}
	}
	return plan.NewRun(p)
}

// takeStep does what a manager does, and reports whether the run goes on.
func (r *rig) takeStep(run *plan.Run) (more bool) {
	step := run.Next()
	if step.Command == nil {
		run.Done()
		return !run.Next().Over()
	}
	r.routeTo(step.Command.Key)
	result := r.apply(step.Command.Op())
	if result.Err != nil {
		r.t.Fatalf("%+v fails: %v", step.Command, result.Err)
	}
	reply, err := codec.Unmarshal[plan.Reply](result.Data)
	r.must(err)
	run.Applied(reply)
	return true
}

func TestNoEntryOfASplitOrAMergeGrowsWithTheDeduplicationRecords(t *testing.T) {
	largestBatch := func(slots int, result op.Result) int {
		r := newRig(t, kv.Range{})
		r.level = level.Second
		r.fillSlots(slots, result)
		for id, partitions := range []int{2, 1} {
			run := r.newRun(plan.ID(id + 1))
			for more := true; more; {
				more = r.takeStep(run)
			}
			if kept := r.count(store.Dedup); len(r.replicas) != partitions || kept != partitions*slots {
				t.Fatalf("%d slots have ended as %d records in %d partitions", slots, kept, len(r.replicas))
			}
		}
		return r.largestBatch
	}
	for slots, result := range map[int]op.Result{2 * transferStepRecords: {}, 8: {Data: make([]byte, 1<<20)}} {
		few, many := largestBatch(slots, result), largestBatch(10*slots, result)
		if many > few*5/4 {
			t.Errorf("an entry writes %d bytes with %d slots, and %d with ten times as many", few, slots, many)
		}
	}
}

func TestARetryGetsItsResultAtEveryStepOfSplitsAndMerges(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, kv.Range{})
		r.fillSlots(2*transferStepRecords+1, op.Result{})
		id := plan.ID(1)
		run := r.newRun(id)
		type write struct {
			key string
			id  op.WriteID
			sum int64
		}
		var last [4]write
		for range 40 {
			// A new leader whose table is behind may write an entry of the first level at any time.
			r.level = rapid.SampledFrom([]level.Level{level.Second, level.Second, level.Second, level.First}).Draw(t, "level")
			if rapid.IntRange(0, 9).Draw(t, "abandon") == 9 {
				run.Abandon()
			}
			if more := r.takeStep(run); !more {
				id++
				run = r.newRun(id)
			}

			slot := rapid.IntRange(0, len(last)-1).Draw(t, "slot")
			next := write{key: rapid.SampledFrom([]string{"a", "x"}).Draw(t, "key"), id: r.writeID(last[slot].id.Sequence + 1)}
			next.id.Slot = op.RequestSlot{byte(slot*80 + 1)}
			r.routeTo(wholeKey(next.key))
			if !r.State.Guard.Frozen() {
				next.sum = r.incr(next.key, next.id).Number
				last[slot] = next
			}
			for _, retry := range last {
				r.routeTo(wholeKey(retry.key))
				if retry.sum != 0 && !r.State.Guard.Frozen() {
					r.wantSum(r.incr(retry.key, retry.id), retry.sum)
				}
			}
		}
	})
}

func TestASuccessorInheritsTheRecordsThatAMergeHasYetToMove(t *testing.T) {
	for _, successorStart := range []string{"", "m", "t"} {
		r := newRig(t, kv.Range{})
		r.level = level.Second
		r.fillSlots(2*transferStepRecords, op.Result{})
		for split := r.newRun(1); len(r.replicas) == 1; {
			r.takeStep(split)
		}
		id := r.writeID(1)
		id.Slot = op.RequestSlot{0xff}
		r.routeTo(wholeKey("x"))
		r.wantSum(r.incr("x", id), 1)
		for merge := r.newRun(2); len(r.replicas) == 2; {
			r.takeStep(merge)
		}

		successor := lut.NewDescriptor(99, testSchema.Range(kv.Range{Start: []byte(successorStart)}), []kv.HostID{1})
		batch := r.engine.NewBatch()
		r.must(InheritDedupRecords(batch, &r.State, r.Descriptor.Range.Start, successor.Range.Start))
		r.must(batch.Commit())
		r.replica = r.createReplica(&successor, SuccessorState(r.State, successor.Log, 1))
		r.wantSum(r.incr("x", id), 1)
	}
}
