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

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// open leaves a crashed engine running, detached, until the test ends.
func open(t *testing.T, disk *sim.Disk) *Engine {
	t.Helper()
	e, err := Open(Options{FS: disk.FS(), Dir: "/data", CacheBytes: 8 << 20, Log: slog.New(slog.DiscardHandler), Fault: func(err error) { t.Error(err) }})
	must(t, err)
	t.Cleanup(func() { must(t, e.Close()) })
	return e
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
func list(walk func(Span, Visitor) error, s Span) (pairs []string) {
	err := walk(s, func(key, value []byte) (bool, error) {
		pairs = append(pairs, fmt.Sprintf("%s=%.8s", key, value))
		return true, nil
	})
	if err != nil {
		return []string{err.Error()}
	}
	return pairs
}

func contents(r Reader) string { return strings.Join(list(r.Ascend, span("\x00", "\xff")), " ") }

func wantContents(t *testing.T, r Reader, want string) {
	t.Helper()
	if got := contents(r); got != want {
		t.Errorf("the store holds %q, want %q", got, want)
	}
}

func TestBatchesAgreeWithAMap(t *testing.T) {
	e := open(t, sim.NewDisk())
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
				up, down := list(b.Ascend, s), list(b.Descend, s)
				if slices.Reverse(down); !slices.Equal(up, want) || !slices.Equal(down, want) {
					t.Fatalf("got %q and, in reverse, %q; want %q", up, down, want)
				}
			},
		})
	})
	wantContents(t, e.Reader, "")
}

func TestOnlyCommitsShowAndNotInAnOlderSnapshot(t *testing.T) {
	e := open(t, sim.NewDisk())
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
}

func TestAVisitorEndsAWalk(t *testing.T) {
	e := open(t, sim.NewDisk())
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
}

func TestACrashDropsOnlyAnUnsyncedTailOfWholeCommits(t *testing.T) {
	const synced, commits = 20, 120
	// Commits span the disk's blocks, so that a crash can tear them.
	filler := strings.Repeat("x", 3000)
	lostSome := false
	for _, keepPercent := range []int{0, 50, 90, 99, 100} {
		disk := sim.NewDisk()
		e := open(t, disk)
		for i := 1; i <= commits; i++ {
			put(t, e, fmt.Sprintf("a%03d=%s b%03d=%s", i, filler, i, filler))
			if i == synced {
				must(t, e.Sync())
			}
		}
		disk.Crash(keepPercent, 1)
		e = open(t, disk)
		first, second := list(e.Ascend, span("a", "b")), list(e.Ascend, span("b", "c"))
		kept := len(first)
		if kept < synced || len(second) != kept || first[kept-1] != fmt.Sprintf("a%03d=xxxxxxxx", kept) {
			t.Errorf("with %d%% of unsynced blocks, the store holds %q and %q", keepPercent, first, second)
		}
		lostSome = lostSome || kept < commits
	}
	if !lostSome {
		t.Error("no crash lost anything")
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
	if only := Only([]byte("k")); !only.Equal(span("k", "k\x00")) {
		t.Errorf("the span of one key is %q", only)
	}
}
