package store

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"
)

// side is one engine and all that is open on it.
type side struct {
	engine   *Engine
	batches  [2]*Batch
	snapshot *Snapshot
	staged   *Staged
}

func newSide(e *Engine) *side {
	return &side{engine: e, batches: [2]*Batch{e.NewBatch(), e.NewBatch()}, snapshot: e.Snapshot(), staged: e.Stage()}
}

func (s *side) close() error {
	s.batches[0].Discard()
	s.batches[1].Discard()
	s.snapshot.Close()
	s.staged.Discard()
	return s.engine.Close()
}

// answers reads keys in every way from every reader. Walks end after limit keys.
func (s *side) answers(keys Span, limit int) (answers []string) {
	for _, r := range []Reader{s.engine.Reader, s.snapshot.Reader, s.batches[0].Reader, s.batches[1].Reader} {
		value, found, err := r.Get(keys.Start)
		answers = append(answers, fmt.Sprintf("get %q %v %v %v", value, value == nil, found, err))
		if !keys.Empty() {
			first, _, err := r.First(keys)
			answers = append(answers, fmt.Sprintf("first %q %v", first, err))
		}
		for _, walk := range []func(Span, Visitor) error{r.Ascend, r.Descend} {
			var seen []byte
			left := limit
			err := walk(keys, func(key, value []byte) (bool, error) {
				seen = append(append(append(append(seen, key...), '='), value...), ' ')
				left--
				return left > 0, nil
			})
			answers = append(answers, fmt.Sprintf("walk %s%v", seen, err))
		}
	}
	return answers
}

func TestBothEnginesGiveTheSameAnswers(t *testing.T) {
	key := rapid.StringMatching(`[a-d]([ab]|0000[0-4]0[0-9]0)?`)
	value := rapid.StringMatching(`[x-z]{0,2}`)
	// Enough for one chunk, for several, and for a commit that works aside.
	count := rapid.SampledFrom([]int{5, chunkEntries, 3 * chunkEntries, 3*chunkEntries + 1, inPlaceKeys + 1})
	batch := rapid.IntRange(0, 1)
	rapid.Check(t, func(t *rapid.T) {
		disk, err := Open(Options{FS: vfs.NewMem(), Dir: "/data", CacheBytes: 8 << 20, Log: slog.New(slog.DiscardHandler), Fault: func(err error) { t.Error(err) }})
		if err != nil {
			t.Fatal(err)
		}
		sides := []*side{newSide(disk), newSide(OpenMemory(1 << 30))}
		do := func(work func(*side) error) {
			if a, b := work(sides[0]), work(sides[1]); fmt.Sprint(a) != fmt.Sprint(b) {
				t.Fatalf("Pebble gives %v, and memory %v", a, b)
			}
		}
		defer do((*side).close)
		drawSpan := func(t *rapid.T) Span { return span(key.Draw(t, "start"), key.Draw(t, "end")) }
		change := func(t *rapid.T, work func(*Writes)) {
			i := batch.Draw(t, "batch")
			for _, s := range sides {
				work(&s.batches[i].Writes)
			}
		}
		compare := func(t *rapid.T, keys Span, limit int) {
			want, got := sides[0].answers(keys, limit), sides[1].answers(keys, limit)
			for i := range want {
				if got[i] != want[i] {
					t.Fatalf("answer %d is\n%.2000s\nin memory, and from Pebble\n%.2000s", i, got[i], want[i])
				}
			}
		}
		staged := map[string]Span{}
		t.Repeat(map[string]func(*rapid.T){
			"set": func(t *rapid.T) {
				k, head, tail := key.Draw(t, "key"), value.Draw(t, "head"), value.Draw(t, "tail")
				change(t, func(w *Writes) { w.Set([]byte(k), []byte(head), []byte(tail)) })
			},
			"set many": func(t *rapid.T) {
				prefix, n, v := key.Draw(t, "prefix")[:1], count.Draw(t, "count"), value.Draw(t, "value")
				change(t, func(w *Writes) {
					for i := range n {
						w.Set(numbered(prefix, i), []byte(v))
					}
				})
			},
			"delete": func(t *rapid.T) {
				k := key.Draw(t, "key")
				change(t, func(w *Writes) { w.Delete([]byte(k)) })
			},
			"delete a span": func(t *rapid.T) {
				keys := drawSpan(t)
				change(t, func(w *Writes) { w.DeleteSpan(keys) })
			},
			"end a batch": func(t *rapid.T) {
				i, discard := batch.Draw(t, "batch"), rapid.IntRange(0, 4).Draw(t, "fate") == 4
				do(func(s *side) error {
					b := s.batches[i]
					defer b.Discard()
					s.batches[i] = s.engine.NewBatch()
					if discard {
						return nil
					}
					return b.Commit()
				})
			},
			"snapshot": func(*rapid.T) {
				for _, s := range sides {
					s.snapshot.Close()
					s.snapshot = s.engine.Snapshot()
				}
			},
			"stage": func(t *rapid.T) {
				keys, v := drawSpan(t), value.Draw(t, "value")
				if slices.ContainsFunc(slices.Collect(maps.Values(staged)), keys.Overlaps) {
					t.Skip("the spans would overlap")
				}
				if !keys.Empty() {
					staged[string(keys.Start)] = keys
				}
				do(func(s *side) error { return s.staged.Replace(keys) })
				for i := range count.Draw(t, "count") {
					do(func(s *side) error { return s.staged.Set(numbered(string(keys.Start), i), []byte(v)) })
				}
				stray := key.Draw(t, "stray")
				do(func(s *side) error { return s.staged.Set([]byte(stray), nil) })
			},
			"end staging": func(t *rapid.T) {
				if rapid.IntRange(0, 4).Draw(t, "fate") < 4 {
					do(func(s *side) error { return s.staged.Ingest() })
				}
				for _, s := range sides {
					s.staged.Discard()
					s.staged = s.engine.Stage()
				}
				clear(staged)
			},
			"": func(t *rapid.T) { compare(t, drawSpan(t), rapid.IntRange(1, 4*chunkEntries).Draw(t, "limit")) },
		})
		compare(t, span("a", "z"), 1<<30)
		sides[1].staged.Discard()
		if held, want := heldBy(sides[1].engine), recount(sides[1].engine); held != want {
			t.Fatalf("%d bytes are held, but the keys take %d", held, want)
		}
	})
}
