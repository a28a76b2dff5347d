package async

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

func TestAVectorDropsWhatLiesUnderItsThreshold(t *testing.T) {
	v := vector{{3, 10}, {5, 30}}.join(vector{{allActors, 20}, {7, 15}})
	if !slices.Equal(v, vector{{allActors, 20}, {5, 30}}) || !v.covers(dot{3, 10}) || v.saw(dot{3, 10}) || v.covers(dot{3, 21}) {
		t.Errorf("the vector is %v", v)
	}
}

// Each replica writes with a context that some replica once gave. A naive model keeps the
// set of writes that each context has seen.
func TestMergingKeepsJustTheWritesThatNoneHasSeen(t *testing.T) {
	type replica struct {
		cell replication.Cell
		seen []kv.Version
	}
	rapid.Check(t, func(t *rapid.T) {
		var replicas [3]replica
		reads := []replica{{}}
		replaced := map[kv.Version]bool{}
		writes := kv.Version(0)
		merge := func(r *replica, o replica) {
			r.cell = keepSiblings{}.Merge(r.cell, o.cell)
			r.seen = slices.Concat(r.seen, o.seen)
			r.seen = slices.Compact(slices.Sorted(slices.Values(r.seen)))
		}
		for range rapid.IntRange(1, 30).Draw(t, "steps") {
			at := rapid.IntRange(0, 2).Draw(t, "replica")
			read := rapid.SampledFrom(reads).Draw(t, "read")
			r := &replicas[at]
			merge(r, read)
			if rapid.Bool().Draw(t, "writes") {
				writes++
				own := dot{uint64(at + 1), writes}
				set := siblingSet{seen: vector{own}, siblings: []sibling{{dot: own}}}
				if r.cell.Version != 0 {
					held := decodeSiblings(r.cell)
					set.seen = set.seen.join(held.seen)
					set.siblings = append(set.siblings, held.siblings...)
				}
				for _, version := range read.seen {
					replaced[version] = true
					set.siblings = slices.DeleteFunc(set.siblings, func(s sibling) bool { return s.count == version })
				}
				r.cell = set.cell(0)
				r.seen = append(slices.Clone(r.seen), writes)
			}
			reads = append(reads, *r)
		}
		var all replica
		for _, r := range rapid.Permutation(reads).Draw(t, "order") {
			merge(&all, r)
		}
		var got []kv.Version
		if writes > 0 {
			for _, s := range slices.Backward(decodeSiblings(all.cell).siblings) {
				got = append(got, s.count)
			}
		}
		if want := slices.DeleteFunc(all.seen, func(v kv.Version) bool { return replaced[v] }); !slices.Equal(got, want) {
			t.Fatalf("the siblings are %v, want %v", got, want)
		}
	})
}
