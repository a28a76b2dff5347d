package vnode

import (
	"bytes"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

func TestScansOverGapsAgreeWithASortedMap(t *testing.T) {
	const keys = 400
	overGaps := 0
	rapid.Check(t, func(t *rapid.T) {
		q, expiries := newQueue(t), map[int]time.Duration{}
		defer q.close()
		// Few starts, so that scans come back to the gaps that they have left.
		start := rapid.OneOf(rapid.SampledFrom([]int{0, 100, 200}), rapid.IntRange(0, keys))
		stretch := func(t *rapid.T) (from, to int) {
			from = start.Draw(t, "from")
			return from, from + rapid.SampledFrom([]int{1, 3, 40, 150, keys}).Draw(t, "length")
		}
		put := func(from, to int, ttl time.Duration) {
			for n := from; n < min(to, keys); n++ {
				q.apply(op.Op{Kind: op.Put, Key: itemKey(n), Expiry: op.Expiry{TTL: ttl}})
				if expiries[n] = q.now + ttl; ttl == 0 {
					expiries[n] = 1 << 62
				}
			}
		}
		forget := func(from, to int) {
			maps.DeleteFunc(expiries, func(n int, _ time.Duration) bool { return from <= n && n < to })
		}
		scan := func(from, to, limit int) {
			var want [][]byte
			for _, n := range slices.Sorted(maps.Keys(expiries)) {
				if from <= n && n < to && expiries[n] > q.now && len(want) < limit {
					want = append(want, itemKey(n))
				}
			}
			if slices.ContainsFunc(q.gaps.known, func(gap kv.Range) bool { return gap.Contains(itemKey(from)) }) {
				overGaps++
			}
			if got := q.scan(from, to, limit); !slices.EqualFunc(got, want, bytes.Equal) {
				t.Fatalf("a scan from %d to %d gives %q, want %q", from, to, got, want)
			}
		}
		put(0, keys, 0)
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				from := start.Draw(t, "from")
				put(from, from+rapid.SampledFrom([]int{1, 40}).Draw(t, "length"), rapid.SampledFrom([]time.Duration{0, time.Second}).Draw(t, "ttl"))
			},
			"delete": func(t *rapid.T) {
				from := start.Draw(t, "from")
				to := from + rapid.SampledFrom([]int{1, 40}).Draw(t, "length")
				for n := from; n < to; n++ {
					q.apply(op.Op{Kind: op.Delete, Key: itemKey(n)})
				}
				forget(from, to)
			},
			"delete a range": func(t *rapid.T) {
				from, to := stretch(t)
				q.apply(op.Op{Kind: op.DeleteRange, Key: itemKey(from), End: itemKey(to)})
				forget(from, to)
			},
			"expire": func(t *rapid.T) {
				if q.now += time.Second; rapid.Bool().Draw(t, "sweep") {
					q.apply(op.Op{Kind: op.Sweep, Key: testSchema.Prefix()})
				}
			},
			"scan": func(t *rapid.T) {
				from, to := stretch(t)
				scan(from, to, rapid.SampledFrom([]int{1, keys}).Draw(t, "limit"))
			},
			"": func(t *rapid.T) { scan(start.Draw(t, "from"), keys, 2) },
		})
	})
	if overGaps == 0 {
		t.Error("no scan began in a gap")
	}
}
