package expiry

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

const day = 1_000_000

// leader stores and notes items as a leader does.
type leader struct {
	t interface{ Fatal(...any) }
	*Summary
	engine *store.Engine
	stored map[string]int64
}

func newLeader(t interface{ Fatal(...any) }) *leader {
	return &leader{t: t, Summary: NewSummary(allKeys, records.Threshold{}), engine: store.OpenMemory(1 << 30), stored: map[string]int64{}}
}

var allKeys = kv.Prefix([]byte("k"))

func (l *leader) must(err error) {
	if err != nil {
		l.t.Fatal(err)
	}
}

func (l *leader) put(first, count int, expires int64) {
	var items []records.Expiry
	writes := l.engine.NewWrites()
	for i := range count {
		key := fmt.Appendf(nil, "k%07d", first+i)
		records.Put(writes, key, records.Record{Expires: expires})
		items = append(items, records.Expiry{Key: key, Expires: expires})
		l.stored[string(key)] = expires
	}
	l.must(writes.Commit())
	l.Note(items)
}

// step reads one block, and removes what has expired there.
func (l *leader) step(now int64) (more bool) {
	expired, more, err := l.ReadNext(l.engine.Reader, now)
	l.must(err)
	writes := l.engine.NewWrites()
	for _, key := range expired {
		if l.stored[string(key)] > now {
			l.t.Fatal("a key is found before its time: ", key)
		}
		records.Delete(writes, key, true)
		delete(l.stored, string(key))
	}
	l.must(writes.Commit())
	return more
}

// settle makes passes until nothing is due, and returns how many blocks they have read.
func (l *leader) settle(now int64) (blocks int) {
	for l.Due() <= now {
		for l.step(now) {
			blocks++
		}
	}
	return blocks
}

func TestAnExpiryCostsTheSameAmongTenTimesAsManyKeys(t *testing.T) {
	for _, count := range []int{5_000, 50_000} {
		l := newLeader(t)
		l.settle(1)
		l.put(0, count, day)
		l.settle(1)
		l.put(count/2, 1, 2)
		blocks := l.settle(2)
		// One read finds the key, and another finds it gone.
		if blocks != 2 || len(l.stored) != count-1 || l.Due() != day {
			t.Errorf("among %d keys, %d blocks were read, %d keys are left, and the next is due at %d", count, blocks, len(l.stored), l.Due())
		}
		l.settle(day)
		if len(l.blocks) != 1 || l.Due() != Never {
			t.Errorf("with all keys gone, %d blocks are left, due at %d", len(l.blocks), l.Due())
		}
	}
}

func TestNoKeyExpiresBeforeTheSummaryIsDue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := newLeader(t)
		now := int64(1)
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				l.put(rapid.IntRange(0, 2000).Draw(t, "first"), rapid.IntRange(1, 1200).Draw(t, "count"), now+rapid.Int64Range(0, 9).Draw(t, "TTL"))
			},
			"wait":          func(*rapid.T) { now++ },
			"step":          func(*rapid.T) { l.step(now) },
			"settle":        func(*rapid.T) { l.settle(now) },
			"change leader": func(*rapid.T) { l.Summary = NewSummary(allKeys, records.Threshold{}) },
			"": func(t *rapid.T) {
				times := slices.AppendSeq([]int64{Never}, maps.Values(l.stored))
				if earliest := slices.Min(times); earliest < l.Due() {
					t.Fatalf("a key expires at %d, and the summary is due at %d", earliest, l.Due())
				}
			},
		})
	})
}

func TestAKeyThatIsNotedDuringAReadIsDueOnEitherSideOfTheCut(t *testing.T) {
	s := NewSummary(allKeys, records.Threshold{})
	s.blocks[0] = block{start: allKeys.Start, earliest: day, items: crowdedItems}
	before, _, _ := s.forgetNextDue(1)
	s.Note([]records.Expiry{{Key: []byte("kz"), Expires: 2}})
	s.learn(before, block{earliest: day, items: blockItems}, []byte("km"))
	if len(s.blocks) != 2 || s.blocks[0].earliest != 2 || s.blocks[1].earliest != 2 {
		t.Errorf("the blocks are %+v", s.blocks)
	}
}

func TestAThresholdAheadOfTheClockMakesDueOnlyTheRecordsThatItCovers(t *testing.T) {
	l := newLeader(t)
	l.put(0, 3*blockItems, day)
	later := []byte("kz")
	writes := l.engine.NewWrites()
	records.Put(writes, later, records.Record{Version: 2 * day, Expires: day})
	l.must(writes.Commit())
	l.settle(1)

	var threshold records.Threshold
	threshold.Raise(2 * day)
	l.NoteThreshold(threshold, 2*day)
	for key := range l.stored {
		l.stored[key] = 0 // It may be found now.
	}
	l.stored[string(later)] = day
	l.settle(1)
	if len(l.stored) != 1 || l.Due() != day {
		t.Errorf("%d keys are left, and the next is due at %d", len(l.stored), l.Due())
	}
}
