package fsm

import (
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

func TestATryNeverAppliesTwiceHoweverLate(t *testing.T) {
	r := newRig(t, kv.Range{})
	first := r.writeID(1)
	r.wantSum(r.incr("n", first), 1)
	r.wantSum(r.incr("n", first), 1)

	// The client's clock steps back, so its second write has the earlier date.
	second := r.writeID(2)
	second.FirstTry -= int64(time.Hour)
	r.wantSum(r.incr("n", second), 2)
	r.wantFailure(r.incr("n", first), kv.ErrOutcomeUnknown)

	r.now += op.DedupWindow - 1
	r.sweep()
	if r.count(store.Dedup) != 1 {
		t.Fatal("the deduplication record went before its window was over")
	}
	r.now++
	r.sweep()
	if r.count(store.Dedup) != 0 || r.State.Sweep.Due != 0 {
		t.Fatal("the deduplication record outlived its window")
	}
	for _, late := range []op.WriteID{first, second} {
		r.wantFailure(r.incr("n", late), op.ErrBadStamp)
	}
	r.wantSum(r.incr("n", r.writeID(3)), 3)
}

func TestAFailedConditionIsRememberedToo(t *testing.T) {
	r := newRig(t, kv.Range{})
	conditional := op.Op{Kind: op.Put, Key: wholeKey("k"), Condition: op.IfPresent, ID: r.writeID(1)}
	r.wantFailure(r.apply(conditional), kv.ErrConditionFailed)
	r.wantSum(r.incr("k", op.WriteID{}), 1)
	r.wantFailure(r.apply(conditional), kv.ErrConditionFailed)
}

// writeAsClient increments a key in a new request slot, as a client does whose clock says
// clientTime. It reports whether the first try was refused for its date.
func (r *rig) writeAsClient(clientTime time.Duration) (refused bool) {
	r.t.Helper()
	id := op.WriteID{Sequence: 1, FirstTry: int64(clientTime)}
	copy(id.Slot[:], fmt.Sprint(r.State.Applied.Index))
	result := r.incr("n", id)
	if result.Err == nil {
		return false
	}
	r.wantFailure(result, op.ErrBadStamp)
	id.FirstTry = result.Number
	result = r.incr("n", id)
	if result.Err != nil {
		r.t.Fatalf("a write with the partition's own time fails: %v", result.Err)
	}
	return true
}

// runFor writes and sweeps once a minute, and returns how many writes were refused. The clients'
// clocks are behind the leader's by clientsBehind.
func (r *rig) runFor(length, clientsBehind time.Duration) (refusals int) {
	r.t.Helper()
	for range length / time.Minute {
		r.now += time.Minute
		refused := r.writeAsClient(r.now - clientsBehind)
		if refused {
			refusals++
		}
		r.sweep()
	}
	return refusals
}

func TestDedupRecordsAreDeletedAfterAClockThatWasAheadIsPutRight(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for _, at := range []level.Level{level.First, level.Second} {
		r := newRig(t, kv.Range{})
		r.level = at
		r.now += year
		r.runFor(2*op.DedupWindow, 0)
		r.now -= year
		r.runFor(10*op.DedupWindow, 0)
		if kept := r.count(store.Dedup); kept > 25 {
			t.Errorf("at level %d, %d deduplication records are kept of one write a minute", at, kept)
		}
	}
}

func TestALeadersWrongClockCostsNothingOnceItIsPutRight(t *testing.T) {
	for _, wrongBy := range []time.Duration{time.Hour, 500 * time.Hour, -time.Hour} {
		for _, wrongFor := range []time.Duration{time.Minute, time.Hour} {
			r := newRig(t, kv.Range{})
			r.level = level.Second
			r.runFor(30*time.Minute, 0)
			r.now += wrongBy
			r.runFor(wrongFor, wrongBy)
			r.now -= wrongBy
			refusals := r.runFor(3*time.Hour, 0)
			if refusals > 0 {
				t.Errorf("after a clock was wrong by %v for %v, %d writes are refused", wrongBy, wrongFor, refusals)
			}
		}
	}
}

func TestAPartitionThatIsAheadFromTheFirstLevelCatchesUpAtTheSecond(t *testing.T) {
	r := newRig(t, kv.Range{})
	r.now += time.Hour
	r.runFor(time.Minute, time.Hour)
	r.now -= time.Hour
	r.runFor(time.Hour, 0)
	refusals := r.runFor(time.Hour, 0)
	if refusals == 0 {
		t.Fatal("the first level's rule has changed")
	}
	r.level = level.Second
	r.runFor(2*time.Hour, 0)
	refusals = r.runFor(time.Hour, 0)
	if refusals > 0 {
		t.Errorf("%d writes are still refused", refusals)
	}
}

func TestNoTryAppliesTwiceWhateverTheClocksAndLevels(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, kv.Range{})
		minutes := func(t *rapid.T, label string) time.Duration {
			return time.Duration(rapid.IntRange(-70, 70).Draw(t, label)) * time.Minute
		}
		var writes []op.WriteID
		sums := map[op.WriteID]int64{}
		try := func(id op.WriteID) {
			result := r.incr("n", id)
			if result.Err != nil {
				return
			}
			if first, applied := sums[id]; applied && result.Number != first {
				t.Fatalf("the write %+v gave %d and then %d", id, first, result.Number)
			}
			sums[id] = result.Number
		}
		t.Repeat(map[string]func(*rapid.T){
			"step the clock":   func(t *rapid.T) { r.now += minutes(t, "by") },
			"change the level": func(*rapid.T) { r.level = level.First + level.Second - r.level.OrFirst() },
			"sweep":            func(*rapid.T) { r.sweep() },
			"write": func(t *rapid.T) {
				id := op.WriteID{
					Slot:     op.RequestSlot{byte(rapid.IntRange(1, 3).Draw(t, "slot"))},
					Sequence: uint64(len(writes) + 1),
					FirstTry: int64(r.now + minutes(t, "skew")/4),
				}
				writes = append(writes, id)
				try(id)
			},
			"try all again": func(*rapid.T) {
				for _, id := range writes {
					try(id)
				}
			},
		})
	})
}
