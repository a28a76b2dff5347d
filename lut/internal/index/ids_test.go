package index

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"

	"pgregory.net/rapid"
)

const groupCount = 30_000

var schemaPrefix = []byte{0, 0, 0, 7}

func newRand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func randomBytes(r *rand.Rand, n int) []byte {
	b := make([]byte, 0, n+8)
	for len(b) < n {
		b = binary.LittleEndian.AppendUint64(b, r.Uint64())
	}
	return b[:n]
}

// awkwardID draws from so few bytes that ids often extend one another.
func awkwardID(r *rand.Rand) []byte {
	id := make([]byte, r.IntN(9))
	for i := range id {
		id[i] = "\x00\x00\x01a\xfe\xff\xff"[r.IntN(7)]
	}
	return id
}

func shortID(r *rand.Rand) []byte { return randomBytes(r, r.IntN(4)) }

func schemaID(r *rand.Rand) []byte {
	return slices.Concat(schemaPrefix, randomBytes(r, r.IntN(4)))
}

func pathID(r *rand.Rand) []byte {
	folders := []string{"documents", "music", "photos", "photos/raw", "projects/src"}
	return fmt.Appendf(bytes.Clone(schemaPrefix), "/home/user%05d/%s/%d/%02d/file-%x",
		r.IntN(20_000), folders[r.IntN(len(folders))], 2015+r.IntN(10), 1+r.IntN(12), r.IntN(1<<12))
}

// tiedID makes runs of pages whose heads in the spine are equal.
func tiedID(r *rand.Rand) []byte {
	return slices.Concat([]byte{'a', byte(r.IntN(3))}, make([]byte, 12), awkwardID(r))
}

// longID is long in a shared prefix or in a tail of its own.
func longID(r *rand.Rand) []byte {
	id := append(awkwardID(r), bytes.Repeat([]byte{0xff}, maxIDBytes)...)[:maxIDBytes-8*r.IntN(2)]
	if r.IntN(2) == 0 {
		return append(bytes.Repeat([]byte{'a'}, maxIDBytes-8), awkwardID(r)...)
	}
	return id
}

func randomEntries(r *rand.Rand, n int, id func(*rand.Rand) []byte) []Entry {
	entries := make([]Entry, n)
	shift := r.IntN(33)
	for i := range entries {
		entries[i] = Entry{id(r), r.Uint32() >> shift}
	}
	return entries
}

func randomModel(seed uint64, n int, id func(*rand.Rand) []byte) model {
	return model{}.update(nil, randomEntries(newRand(seed), n, id))
}

// drawEntries draws a seed, not each id: rapid is too slow to fill several pages.
func drawEntries(t *rapid.T) []Entry {
	kinds := []struct {
		id   func(*rand.Rand) []byte
		most int
	}{{awkwardID, 1200}, {schemaID, 1200}, {shortID, 200}, {pathID, 600}, {tiedID, 1200}, {longID, 12}}
	kind := kinds[rapid.IntRange(0, len(kinds)-1).Draw(t, "kind")]
	n := kind.most >> rapid.IntRange(0, 11).Draw(t, "halvings")
	return randomEntries(newRand(rapid.Uint64().Draw(t, "seed")), n, kind.id)
}

// splitModel returns the n ids of a schema of uniformly random keys that lie in
// the first 1/share of its key space, so they are as dense as in a table of
// n*share. Each is the shortest prefix that falls in the middle fifth of the
// partition it splits. That is the split rule when a partition holds many keys.
func splitModel(n int, share uint64) model {
	r := newRand(1)
	m := make(model, 0, n)
	add := func(point uint64) {
		key := binary.BigEndian.AppendUint64(nil, point)[:8-bits.TrailingZeros64(point)/8]
		m = append(m, Entry{slices.Concat(schemaPrefix, key), r.Uint32N(groupCount)})
	}
	var split func(lo, hi uint64, partitions int)
	split = func(lo, hi uint64, partitions int) {
		if partitions == 1 {
			add(lo)
			return
		}
		width := hi - lo
		from := lo + width/5*2
		to := lo + width/5*3
		// The keys' own median strays from the middle of the range.
		median := from + r.Uint64N(to-from)
		point := uint64(0)
		for unit := uint64(1) << 56; point < from || point > to; unit >>= 8 {
			point = median &^ (unit - 1)
			if point < from {
				point += unit
			}
		}
		left := int(float64(partitions)*float64(point-lo)/float64(width) + r.Float64())
		left = min(max(left, 1), partitions-1)
		split(lo, point, left)
		split(point, hi, partitions-left)
	}
	split(0, ^uint64(0)/share, n)
	return m
}

func pathModel(n int) model {
	r := newRand(1)
	m := make(model, n)
	for i := range m {
		m[i] = Entry{pathID(r), r.Uint32N(groupCount)}
	}
	slices.SortFunc(m, compareIDs)
	return slices.CompactFunc(m, func(a, b Entry) bool { return bytes.Equal(a.ID, b.ID) })
}
