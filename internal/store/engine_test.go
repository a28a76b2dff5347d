package store

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
)

func must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// open leaves a crashed engine running, detached, until the test ends.
func open(t testing.TB, disk *sim.Disk) *Engine {
	t.Helper()
	e, err := Open(Options{FS: disk.FS(), Dir: "/data", CacheBytes: 8 << 20, Log: slog.New(slog.DiscardHandler), Fault: func(err error) { t.Error(err) }})
	must(t, err)
	t.Cleanup(func() { must(t, e.Close()) })
	return e
}

func openMemory(t testing.TB, capBytes int64) *Engine {
	e := OpenMemory(capBytes)
	t.Cleanup(func() { must(t, e.Close()) })
	return e
}

func onBoth(t *testing.T, test func(*testing.T, *Engine)) {
	t.Run("pebble", func(t *testing.T) { test(t, open(t, sim.NewDisk())) })
	t.Run("memory", func(t *testing.T) { test(t, openMemory(t, 1<<30)) })
}

func numbered(prefix string, n int) []byte { return fmt.Appendf(nil, "%s%08d", prefix, n) }

// fill commits count numbered keys.
func fill(t testing.TB, e *Engine, count int, value []byte) {
	t.Helper()
	for n := 0; n < count; {
		w := e.NewWrites()
		for end := min(n+500, count); n < end; n++ {
			w.Set(numbered("k", n), value)
		}
		must(t, w.Commit())
	}
}

func span(start, end string) Span { return Span{Start: []byte(start), End: []byte(end)} }

// put commits pairs, written as "a=1 b=2".
func put(t *testing.T, e *Engine, pairs string) {
	t.Helper()
	w := e.NewWrites()
	for pair := range strings.FieldsSeq(pairs) {
		key, value, _ := strings.Cut(pair, "=")
		w.Set([]byte(key), []byte(value))
	}
	must(t, w.Commit())
}

// list returns the pairs that a walk visits, with long values cut short.
func listPairs(walk func(Span, Visitor) error, s Span) (pairs []string) {
	err := walk(s, func(key, value []byte) (bool, error) {
		pairs = append(pairs, fmt.Sprintf("%s=%.8s", key, value))
		return true, nil
	})
	if err != nil {
		return []string{err.Error()}
	}
	return pairs
}

func listAll(r Reader) string { return strings.Join(listPairs(r.Ascend, span("\x00", "\xff")), " ") }

func wantContents(t *testing.T, r Reader, want string) {
	t.Helper()
	if got := listAll(r); got != want {
		t.Errorf("the store holds %q, want %q", got, want)
	}
}

func TestBatchesAgreeWithAMap(t *testing.T) {
	onBoth(t, func(t *testing.T, e *Engine) {
		key := rapid.StringMatching(`[a-c]{1,2}`)
		rapid.Check(t, func(t *rapid.T) {
			b, model := e.NewBatch(), map[string]string{}
			defer b.Discard()
			t.Repeat(map[string]func(*rapid.T){
				"set": func(t *rapid.T) {
					k, head, tail := key.Draw(t, "key"), key.Draw(t, "head"), key.Draw(t, "tail")
					b.Set([]byte(k), []byte(head), nil, []byte(tail))
					model[k] = head + tail
				},
				"delete": func(t *rapid.T) {
					k := key.Draw(t, "key")
					b.Delete([]byte(k))
					delete(model, k)
				},
				"delete a span": func(t *rapid.T) {
					s := span(key.Draw(t, "start"), key.Draw(t, "end"))
					b.DeleteSpan(s)
					maps.DeleteFunc(model, func(k, _ string) bool { return s.Contains([]byte(k)) })
				},
				"": func(t *rapid.T) {
					s := span(key.Draw(t, "start"), key.Draw(t, "end"))
					if got, found, err := b.Get(s.Start); err != nil || string(got) != model[string(s.Start)] || found != (len(got) > 0) {
						t.Fatalf("Get gives %q, %v, %v", got, found, err)
					}
					var want []string
					for _, k := range slices.Sorted(maps.Keys(model)) {
						if s.Contains([]byte(k)) {
							want = append(want, k+"="+model[k])
						}
					}
					up, down := listPairs(b.Ascend, s), listPairs(b.Descend, s)
					slices.Reverse(down)
					if !slices.Equal(up, want) || !slices.Equal(down, want) {
						t.Fatalf("got %q and, in reverse, %q; want %q", up, down, want)
					}
				},
			})
		})
		wantContents(t, e.Reader, "")
	})
}

func TestOnlyCommitsShowAndNotInAnOlderSnapshot(t *testing.T) {
	onBoth(t, func(t *testing.T, e *Engine) {
		put(t, e, "a=1")
		snapshot := e.Snapshot()
		defer snapshot.Close()
		b := e.NewBatch()
		defer b.Discard()
		b.Set([]byte("b"))
		wantContents(t, b.Reader, "a=1 b=")
		wantContents(t, e.Reader, "a=1")
		must(t, b.Commit())
		wantContents(t, snapshot.Reader, "a=1")
		if value, found, err := e.Get([]byte("b")); value == nil || !found || err != nil {
			t.Errorf("an empty value reads as %#v, %v, %v", value, found, err)
		}
	})
}

func TestAVisitorEndsAWalk(t *testing.T) {
	onBoth(t, func(t *testing.T, e *Engine) {
		put(t, e, "a=1 b=2")
		for _, want := range []error{nil, errors.New("enough")} {
			visits := 0
			err := e.Ascend(span("a", "z"), func(_, _ []byte) (bool, error) {
				visits++
				return want != nil, want
			})
			if visits != 1 || !errors.Is(err, want) {
				t.Errorf("%d visits end with %v, want one and %v", visits, err, want)
			}
		}
	})
}

func TestAWalkDoesNotSeeWhatItsVisitorWrites(t *testing.T) {
	onBoth(t, func(t *testing.T, e *Engine) {
		for _, count := range []int{3, 10 * chunkEntries} {
			fill(t, e, count, []byte("old"))
			b := e.NewBatch()
			for n := 0; n < count; n += 2 {
				b.Set(numbered("k", n), []byte("old"))
			}
			visits := 0
			must(t, b.Ascend(span("k", "l"), func(key, value []byte) (bool, error) {
				if want := numbered("k", visits); string(key) != string(want) || string(value) != "old" {
					t.Fatalf("the walk shows %s=%s, want %s=old", key, value, want)
				}
				visits++
				b.Set(numbered("k", visits+1), []byte("batch"))
				b.DeleteSpan(kv.Only(numbered("k", visits)))
				put(t, e, fmt.Sprintf("%s=engine %s=engine", numbered("k", visits), numbered("k", count)))
				return true, nil
			}))
			b.Discard()
			if visits != count {
				t.Errorf("%d visits, want %d", visits, count)
			}
		}
	})
}

func TestArgumentsAreCopied(t *testing.T) {
	onBoth(t, func(t *testing.T, e *Engine) {
		put(t, e, "a=1 b=1 c=1 x=1")
		w, s, buffer := e.NewWrites(), e.Stage(), []byte("abcdxy")
		defer s.Discard()
		w.DeleteSpan(Span{Start: buffer[:1], End: buffer[1:2]})
		w.Delete(buffer[2:3])
		w.Set(buffer[3:4], buffer)
		must(t, s.Replace(Span{Start: buffer[4:5], End: buffer[5:]}), s.Set(buffer[4:], buffer))
		clear(buffer)
		must(t, w.Commit(), s.Ingest())
		value, _, err := e.Get([]byte("d"))
		must(t, err)
		clear(value)
		wantContents(t, e.Reader, "b=1 d=abcdxy xy=abcdxy")
	})
}

func TestVisitorsAndPartsStayOffTheHeap(t *testing.T) {
	e := open(t, sim.NewDisk())
	w, key, empty := e.NewWrites(), []byte("a"), span("a", "a")
	defer w.Discard()
	memory := openMemory(t, 1<<20) // whose reads, unlike Pebble's, use no pool that the race detector empties
	put(t, memory, "a=1")
	allocs := testing.AllocsPerRun(1000, func() {
		var part [8]byte
		w.Set(part[:], part[:], part[:])
		w.Delete(part[:])
		_ = memory.Visit(key, func([]byte) error { part[0]++; return nil })
		_ = e.Ascend(empty, func(_, _ []byte) (bool, error) { part[0]++; return true, nil })
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func TestSpansStayInTheirSpace(t *testing.T) {
	all := Records.All()
	if !all.Contains(Records.Key(nil)) || !all.Contains(Records.Key([]byte{0xff, 0xff})) || all.Overlaps(Expiries.All()) {
		t.Errorf("the records are %q", all)
	}
	if got := Records.Span(kv.Prefix([]byte("a"))); !got.Equal(span("da", "db")) {
		t.Errorf("the prefix a is %q", got)
	}
	if log := (Span{Start: Logs.Numbered(255), End: Logs.Numbered(256)}); !log.Contains(Logs.Numbered(255, 1<<63)) {
		t.Error("numbered keys do not sort by their numbers")
	}
	if only := kv.Only([]byte("k")); !only.Equal(span("k", "k\x00")) {
		t.Errorf("the span of one key is %q", only)
	}
}
