package store

import (
	"bytes"
	"math/bits"

	"github.com/google/btree"
)

const (
	// treeDegree keeps nodes small, as the first write to one after a clone copies it.
	treeDegree = 16
	// slotBytes is an entry's share of the tree's nodes, which are a half to two thirds full.
	slotBytes = 56
)

// entry is a key and its value in one allocation of their own, which never changes.
// The slice is the key. Behind it, within its capacity, come a spare byte and the
// value. An entry with nothing behind it is a deletion.
type entry []byte

func newEntry(key []byte, parts ...[]byte) entry {
	e := make(entry, len(key), len(key)+1+joinedLen(parts))
	copy(e, key)
	join(e.value(), parts)
	return e
}

func (e entry) key() []byte     { return e[:len(e):len(e)] }
func (e entry) value() []byte   { return e[len(e)+1 : cap(e)] }
func (e entry) deletion() entry { return e.key() }
func (e entry) deletes() bool   { return len(e) == cap(e) }

// heapBytes follows the allocator, which has about eight sizes to each doubling.
func (e entry) heapBytes() int64 {
	step := min(max(1<<bits.Len(uint(cap(e)))/16, 16), 8<<10)
	return int64((cap(e)+step-1)/step*step + slotBytes)
}

// tree has no lock of its own. A clone shares its nodes until either writes to them.
type tree = btree.BTreeG[entry]

func newTree(spare *btree.FreeListG[entry]) *tree {
	return btree.NewWithFreeListG(treeDegree, func(a, b entry) bool { return bytes.Compare(a, b) < 0 }, spare)
}

func ascend(t *tree, span Span, visit func(entry) bool) {
	if len(span.End) == 0 {
		t.AscendGreaterOrEqual(span.Start, visit)
	} else {
		t.AscendRange(span.Start, span.End, visit)
	}
}

func descend(t *tree, span Span, visit func(entry) bool) {
	within := func(e entry) bool { return bytes.Compare(e, span.Start) >= 0 && visit(e) }
	if len(span.End) == 0 {
		t.Descend(within)
	} else {
		t.DescendLessOrEqual(span.End, func(e entry) bool { return bytes.Equal(e, span.End) || within(e) })
	}
}

// drain calls remove, which must take the entry out of t, for each entry in span.
// It goes in chunks because a tree must not change while it is walked.
func drain(t *tree, span Span, remove func(entry)) {
	var buffer [128]entry
	for chunk := buffer[:]; len(chunk) == len(buffer); {
		chunk = buffer[:0]
		ascend(t, span, func(e entry) bool {
			chunk = append(chunk, e)
			return len(chunk) < len(buffer)
		})
		for _, e := range chunk {
			remove(e)
		}
	}
}
