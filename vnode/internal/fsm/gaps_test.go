package fsm

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

func itemKey(n int) []byte { return wholeKey(fmt.Sprintf("q%09d", n)) }

func (r *rig) scanItems(from, to, limit int) (keys [][]byte) {
	result, _ := r.read(op.Op{Kind: op.Scan, Key: itemKey(from), End: itemKey(to), Number: int64(limit)})
	for _, record := range result.Records {
		keys = append(keys, testSchema.Key(record.Key))
	}
	return keys
}

// advanceQueue appends item n to a queue of ten, and takes the first item off.
func (r *rig) advanceQueue(n int) {
	const length, end = 10, 999_999_999
	r.apply(op.Op{Kind: op.Put, Key: itemKey(n)})
	if n < length {
		return
	}
	first := r.scanItems(0, end, 1)
	if len(first) != 1 || !bytes.Equal(first[0], itemKey(n-length)) {
		r.t.Fatalf("the first item is %q, want number %d", first, n-length)
	}
	r.apply(op.Op{Kind: op.Delete, Key: first[0]})
}

func TestReadingTheFirstItemOfAQueueDoesNotSlowDown(t *testing.T) {
	const items = 500
	r := newPebbleRig(t)
	steps := func(keys kv.Range) int {
		_, skipped, err := records.First(r.engine.Reader, keys)
		r.must(err)
		return skipped
	}
	for n := range items {
		r.advanceQueue(n)
		// The next read begins at the end of the gap that this read has left.
		keys := kv.Range{Start: itemKey(0), End: itemKey(items)}
		for _, gap := range r.caches.gaps.known {
			if gap.Contains(keys.Start) {
				keys.Start = gap.End
			}
		}
		if skipped := steps(keys); skipped > 4*gapDeletes {
			t.Fatalf("after %d items the engine steps over %d keys", n, skipped)
		}
	}
	if skipped := steps(testSchema.Keys()); skipped < items {
		t.Fatalf("even without gaps the engine steps over only %d keys", skipped)
	}
}

func BenchmarkQueue(b *testing.B) {
	r := newPebbleRig(b)
	for n := 0; b.Loop(); n++ {
		r.advanceQueue(n)
	}
}

func TestScansOverGapsAgreeWithASortedMap(t *testing.T) {
	const items = 400
	const never time.Duration = math.MaxInt64
	// Most ranges have one of a few starts, so that scans come back to the gaps that they have left.
	start := rapid.OneOf(rapid.SampledFrom([]int{0, 100, 200}), rapid.IntRange(0, items))
	stretch := func(t *rapid.T, lengths ...int) (from, to int) {
		from = start.Draw(t, "from")
		return from, from + rapid.SampledFrom(lengths).Draw(t, "length")
	}
	scansFromGaps := 0
	rapid.Check(t, func(t *rapid.T) {
		r := newPebbleRig(t)
		expiries := map[int]time.Duration{}
		put := func(from, to int, ttl time.Duration) {
			for n := from; n < min(to, items); n++ {
				r.apply(op.Op{Kind: op.Put, Key: itemKey(n), Expiry: op.Expiry{TTL: ttl}})
				expiries[n] = never
				if ttl != 0 {
					expiries[n] = r.now + ttl
				}
			}
		}
		forget := func(from, to int) {
			maps.DeleteFunc(expiries, func(n int, _ time.Duration) bool { return from <= n && n < to })
		}
		scan := func(from, to, limit int) {
			var want [][]byte
			for _, n := range slices.Sorted(maps.Keys(expiries)) {
				if from <= n && n < to && expiries[n] > r.now && len(want) < limit {
					want = append(want, itemKey(n))
				}
			}
			if slices.ContainsFunc(r.caches.gaps.known, func(gap kv.Range) bool { return gap.Contains(itemKey(from)) }) {
				scansFromGaps++
			}
			got := r.scanItems(from, to, limit)
			if !slices.EqualFunc(got, want, bytes.Equal) {
				t.Fatalf("a scan from %d to %d gives %q, want %q", from, to, got, want)
			}
		}
		put(0, items, 0)
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				from, to := stretch(t, 1, 40)
				put(from, to, rapid.SampledFrom([]time.Duration{0, time.Second}).Draw(t, "ttl"))
			},
			"delete": func(t *rapid.T) {
				from, to := stretch(t, 1, 40)
				for n := from; n < to; n++ {
					r.apply(op.Op{Kind: op.Delete, Key: itemKey(n)})
				}
				forget(from, to)
			},
			"delete a range": func(t *rapid.T) {
				from, to := stretch(t, 1, 3, 40, 150, items)
				r.apply(op.Op{Kind: op.DeleteRange, Key: itemKey(from), End: itemKey(to)})
				forget(from, to)
			},
			"expire": func(t *rapid.T) {
				r.now += time.Second
				sweeps := rapid.Bool().Draw(t, "sweep")
				if sweeps {
					r.sweep()
				}
			},
			"scan": func(t *rapid.T) {
				from, to := stretch(t, 1, 3, 40, 150, items)
				scan(from, to, rapid.SampledFrom([]int{1, items}).Draw(t, "limit"))
			},
			"": func(t *rapid.T) { scan(start.Draw(t, "from"), items, 2) },
		})
	})
	if scansFromGaps == 0 {
		t.Error("no scan began in a gap")
	}
}
