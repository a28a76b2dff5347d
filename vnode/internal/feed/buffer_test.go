package feed

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// Whatever splits, merges and is evicted, a buffer gives every change or says that it cannot.
func TestABufferIsWholeOrSaysSo(t *testing.T) {
	type partition struct {
		Buffer
		from, to byte
	}
	key := func(n byte) []byte { return []byte{'s', 'k', 'e', 'y', n} }
	keys := func(from, to byte) kv.Range { return kv.Range{Start: key(from), End: key(to)} }
	answered := 0
	rapid.Check(t, func(t *rapid.T) {
		const room = 4 << 10
		pool, all, clock := &Pool{room: room}, []*partition{{to: 16}}, kv.Version(0)
		var history []op.Change
		draw := func(t *rapid.T) (int, *partition, byte) {
			i := rapid.IntRange(0, len(all)-1).Draw(t, "partition")
			return i, all[i], rapid.ByteRange(all[i].from, all[i].to-1).Draw(t, "key")
		}
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) {
				_, p, n := draw(t)
				clock++
				changes := []op.Change{{Record: kv.Record{Key: key(n), Version: clock}}, {Record: kv.Record{Key: key(p.from), Version: clock}}}
				history = append(history, changes...)
				if p.add(pool, keys(p.from, p.to), changes, clock); pool.room < 0 {
					t.Fatal("the pool has too much")
				}
			},
			"split": func(t *rapid.T) {
				if i, p, n := draw(t); n > p.from {
					all, p.to = slices.Insert(all, i+1, &partition{p.fork(), n, p.to}), n
				}
			},
			"merge": func(t *rapid.T) {
				if i, p, _ := draw(t); i > 0 {
					left := all[i-1]
					left.Buffer, left.to = joinBuffers(&left.Buffer, keys(left.from, left.to), &p.Buffer, keys(p.from, p.to)), p.to
					all = slices.Delete(all, i, i+1)
				}
			},
			"read": func(t *rapid.T) {
				_, p, n := draw(t)
				after, wanted := kv.Version(rapid.IntRange(0, int(clock)).Draw(t, "after")), keys(n, p.to)
				got, reached, failure := p.read(wanted, after, clock, rapid.SampledFrom([]int{0, 400}).Draw(t, "bytes"))
				if failure != nil && clock-after < 5 {
					t.Fatalf("the last changes give %v", failure)
				}
				want := slices.DeleteFunc(slices.Clone(history), func(c op.Change) bool { return c.Version <= after || c.Version > reached || !wanted.Contains(c.Key) })
				if answered += len(got); failure == nil && (reached <= after && after < clock || !slices.EqualFunc(got, want, func(a, b op.Change) bool { return a.Version == b.Version && a.Key[0] == b.Key[op.PrefixBytes] })) {
					t.Fatalf("up to %v it gives %v, want %v", reached, got, want)
				}
			},
		})
	})
	if answered == 0 {
		t.Error("no read had a change")
	}
}
