package vnode

import (
	"bytes"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// queue is a machine with numbered keys, for tests, properties and benchmarks alike.
type queue struct {
	t rapid.TB
	*machine
	now time.Duration
}

func newQueue(t rapid.TB) *queue {
	// The memtable holds every deleted key of a test: no compaction helps out.
	engine, err := store.Open(store.Options{FS: vfs.NewMem(), CacheBytes: 64 << 20, Log: slog.New(slog.DiscardHandler)})
	q := &queue{t: t, now: time.Hour}
	q.must(err)
	w := engine.NewWrites()
	WriteInitial(w, new(lut.NewDescriptor(2, testSchema.Keys(), []kv.HostID{1})))
	q.must(w.Commit())
	q.machine, err = loadMachine(loneSet(engine), engine, 2)
	q.must(err)
	return q
}

func (q *queue) close() { q.must(q.engine.Close()) }

func (q *queue) must(err error) {
	q.t.Helper()
	if err != nil {
		q.t.Fatal(err)
	}
}

func itemKey(n int) []byte { return testSchema.Key(fmt.Appendf(nil, "q%09d", n)) }

func (q *queue) apply(o op.Op) op.Result {
	entries := []replication.Entry{{Position: replication.Position{Index: q.Applied().Index + 1, Term: 1}, Now: int64(q.now), Ops: []op.Op{o}, Results: make([]op.Result, 1)}}
	_, err := q.Apply(entries)
	q.must(err)
	return entries[0].Results[0]
}

// scan reads as a group does: through the log if it meets an expired record.
func (q *queue) scan(from, to, limit int) (keys [][]byte) {
	o := op.Op{Kind: op.Scan, Key: itemKey(from), End: itemKey(to), Number: int64(limit)}
	result, finished, err := q.read(o, q.now)
	if q.must(err); !finished {
		result = q.apply(o)
	}
	for _, record := range result.Records {
		keys = append(keys, testSchema.Key(record.Key))
	}
	return keys
}

// turn appends an item to a queue of ten, and takes the first off.
func (q *queue) turn(n int) {
	const length, end = 10, 999_999_999
	if q.apply(op.Op{Kind: op.Put, Key: itemKey(n)}); n < length {
		return
	}
	first := q.scan(0, end, 1)
	if len(first) != 1 || !bytes.Equal(first[0], itemKey(n-length)) {
		q.t.Fatalf("the first item is %q, want number %d", first, n-length)
	}
	q.apply(op.Op{Kind: op.Delete, Key: first[0]})
}

func TestReadingTheFirstItemOfAQueueDoesNotSlowDown(t *testing.T) {
	const items = 500
	q := newQueue(t)
	defer q.close()
	steps := func(r kv.Range) int {
		_, skipped, err := q.engine.First(store.Records.Span(r))
		q.must(err)
		return skipped
	}
	for n := range items {
		q.turn(n)
		// The next read begins where the gap ends that this one has left.
		r := kv.Range{Start: itemKey(0), End: itemKey(items)}
		for _, gap := range q.gaps.known {
			if gap.Contains(r.Start) {
				r.Start = gap.End
			}
		}
		if skipped := steps(r); skipped > 4*gapDeletes {
			t.Fatalf("after %d items the engine steps over %d keys", n, skipped)
		}
	}
	if skipped := steps(testSchema.Keys()); skipped < items {
		t.Fatalf("even without gaps the engine steps over only %d keys", skipped)
	}
}

func BenchmarkQueue(b *testing.B) {
	q := newQueue(b)
	defer q.close()
	for n := 0; b.Loop(); n++ {
		q.turn(n)
	}
}
