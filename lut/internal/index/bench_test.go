package index

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
)

const million = 1_000_000

var benchmarkModels = []struct {
	name string
	make func() model
}{
	{"random", func() model { return splitModel(million, 1) }},
	{"random-as-dense-as-33M", func() model { return splitModel(million, 33) }},
	{"paths", func() model { return pathModel(million) }},
}

// BenchmarkBuild also reports the bytes per id: as built, when pages are full,
// and when every page has just split.
func BenchmarkBuild(b *testing.B) {
	for _, c := range benchmarkModels {
		b.Run(c.name, func(b *testing.B) {
			m := c.make()
			var x *Index
			for b.Loop() {
				x = m.build(1)
			}
			b.ReportMetric(float64(x.Size())/float64(len(m)), "B/id")
			b.ReportMetric(float64(m.buildThin(maxPageIDs/2).Size())/float64(len(m)), "B/id-split")
		})
	}
}

func BenchmarkLookup(b *testing.B) {
	for _, c := range benchmarkModels {
		b.Run(c.name, func(b *testing.B) {
			m, r := c.make(), newRand(2)
			x, ids := m.build(1), m.ids()
			const keyCount = 1 << 18
			keys := make([][]byte, keyCount)
			for i := range keys {
				keys[i] = slices.Concat(ids[r.IntN(len(ids))], randomBytes(r, 16))
				keys[i][len(keys[i])-17] += byte(r.IntN(4)) // most keys do not extend their floor
			}
			b.Run("index", func(b *testing.B) {
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					x.Group(keys[i%keyCount])
				}
			})
			b.Run("binary-search", func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					_, _ = slices.BinarySearchFunc(ids, keys[i%keyCount], bytes.Compare)
				}
			})
		})
	}
}

// BenchmarkUpdate splits a partition and merges it again, in turn.
func BenchmarkUpdate(b *testing.B) {
	for _, n := range []int{1000, 10_000, 100_000, million} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			m, r := splitModel(n, 1), newRand(2)
			x := m.buildThin(maxPageIDs * 3 / 4)
			var id []byte
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if i%2 == 0 {
					id = slices.Concat(m[r.IntN(n)].ID, []byte{0})
					x = x.Update(2, nil, []Entry{{id, 1}})
				} else {
					x = x.Update(2, [][]byte{id}, nil)
				}
			}
		})
	}
}
