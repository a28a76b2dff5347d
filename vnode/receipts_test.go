package vnode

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

// writeAsClient increments a key in a lane of its own, as a client does whose clock says born.
// It reports whether the first try was refused for its date.
func (b *bench) writeAsClient(born time.Duration) (refused bool) {
	b.Helper()
	id := op.WriteID{Sequence: 1, FirstTry: int64(born)}
	copy(id.Slot[:], fmt.Sprint(b.Applied().Index))
	result := b.incr("n", id)
	if result.Err == nil {
		return false
	}
	b.want(result, 0, op.ErrBadStamp)
	id.FirstTry = result.Number
	if result = b.incr("n", id); result.Err != nil {
		b.Fatalf("a write with the partition's own time fails: %v", result.Err)
	}
	return true
}

// runFor writes and sweeps once a minute, and returns how many writes were refused. The clients'
// clocks are behind the leader's by clientsBehind.
func (b *bench) runFor(length, clientsBehind time.Duration) (refusals int) {
	for range length / time.Minute {
		b.now += time.Minute
		if b.writeAsClient(b.now - clientsBehind) {
			refusals++
		}
		b.sweep()
	}
	return refusals
}

func TestReceiptsAreForgottenAfterAClockThatWasAheadIsPutRight(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for _, at := range []level.Level{level.First, level.Second} {
		b := newBench(t, kv.Range{})
		b.level = at
		b.now += year
		b.runFor(2*op.DedupWindow, 0)
		b.now -= year
		b.runFor(10*op.DedupWindow, 0)
		if kept := b.count(store.Dedup); kept > 25 {
			t.Errorf("at level %d, %d receipts are kept of one write a minute", at, kept)
		}
	}
}

func TestALeadersWrongClockCostsNothingOnceItIsPutRight(t *testing.T) {
	for _, wrongBy := range []time.Duration{time.Hour, 500 * time.Hour, -time.Hour} {
		for _, wrongFor := range []time.Duration{time.Minute, time.Hour} {
			b := newBench(t, kv.Range{})
			b.level = level.Second
			b.runFor(30*time.Minute, 0)
			b.now += wrongBy
			b.runFor(wrongFor, wrongBy)
			b.now -= wrongBy
			if refusals := b.runFor(3*time.Hour, 0); refusals > 0 {
				t.Errorf("after a clock was wrong by %v for %v, %d writes are refused", wrongBy, wrongFor, refusals)
			}
		}
	}
}

func TestAPartitionThatIsAheadFromTheFirstLevelCatchesUpAtTheSecond(t *testing.T) {
	b := newBench(t, kv.Range{})
	b.now += time.Hour
	b.runFor(time.Minute, time.Hour)
	b.now -= time.Hour
	b.runFor(time.Hour, 0)
	if b.runFor(time.Hour, 0) == 0 {
		t.Fatal("the first level's rule has changed")
	}
	b.level = level.Second
	b.runFor(2*time.Hour, 0)
	if refusals := b.runFor(time.Hour, 0); refusals > 0 {
		t.Errorf("%d writes are still refused", refusals)
	}
}

func TestNoTryAppliesTwiceWhateverTheClocksAndLevels(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		b := newBench(t, kv.Range{})
		minutes := func(label string) time.Duration {
			return time.Duration(rapid.IntRange(-70, 70).Draw(r, label)) * time.Minute
		}
		var tries []op.WriteID
		sums := map[op.WriteID]int64{}
		try := func(id op.WriteID) {
			result := b.incr("n", id)
			if first, applied := sums[id]; result.Err == nil && applied && result.Number != first {
				r.Fatalf("the write %+v gave %d and then %d", id, first, result.Number)
			} else if result.Err == nil {
				sums[id] = result.Number
			}
		}
		r.Repeat(map[string]func(*rapid.T){
			"step the clock":   func(*rapid.T) { b.now += minutes("by") },
			"change the level": func(*rapid.T) { b.level = level.First + level.Second - b.level.OrFirst() },
			"sweep":            func(*rapid.T) { b.sweep() },
			"write": func(*rapid.T) {
				lane := op.RequestSlot{byte(rapid.IntRange(1, 3).Draw(r, "lane"))}
				tries = append(tries, op.WriteID{Slot: lane, Sequence: uint64(len(tries) + 1), FirstTry: int64(b.now + minutes("skew")/4)})
				try(tries[len(tries)-1])
			},
			"try all again": func(*rapid.T) {
				for _, id := range tries {
					try(id)
				}
			},
		})
	})
}
