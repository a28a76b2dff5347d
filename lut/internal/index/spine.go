package index

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"sort"
	"unsafe"
)

const (
	maxFanout = 64
	minFanout = maxFanout / 4
)

// A spine is an immutable B-tree over one or more pages, which it numbers from
// zero. A leaf has pages and a branch has children; either are its slots.
type spine struct {
	// The first ids of all slots but slot 0 start with prefix, and heads holds
	// their next eight bytes. A search thus reads one small array, not a cache
	// line of every page it compares with.
	prefix []byte
	heads  []uint64

	children []*spine
	pages    []Page

	first []byte
	totals
}

// totals sums up a subtree.
type totals struct {
	pageCount int
	idCount   int
	heldBytes int
}

func (t *totals) add(other totals) {
	t.pageCount += other.pageCount
	t.idCount += other.idCount
	t.heldBytes += other.heldBytes
}

func newLeaf(pages []Page) *spine {
	s := &spine{pages: slices.Clone(pages)}
	for _, p := range pages {
		s.add(totals{pageCount: 1, idCount: p.len(), heldBytes: cap(p.b)})
	}
	return s.seal()
}

func newBranch(children []*spine) *spine {
	s := &spine{children: slices.Clone(children)}
	for _, child := range children {
		s.add(child.totals)
	}
	return s.seal()
}

// seal derives the remaining fields from the slots.
func (s *spine) seal() *spine {
	s.first = s.firstOf(0)
	if last := s.fanout() - 1; last > 0 {
		second := s.firstOf(1)
		s.prefix = second[:commonPrefix(second, s.firstOf(last))]
		s.heads = slices.Grow(s.heads, last)
		for slot := 1; slot <= last; slot++ {
			s.heads = append(s.heads, head(s.firstOf(slot)[len(s.prefix):]))
		}
	}
	s.heldBytes += int(unsafe.Sizeof(*s)) + 8*cap(s.heads) +
		int(unsafe.Sizeof(s))*cap(s.children) + int(unsafe.Sizeof(Page{}))*cap(s.pages)
	return s
}

func (s *spine) leaf() bool  { return s.children == nil }
func (s *spine) fanout() int { return len(s.pages) + len(s.children) }

func (s *spine) firstOf(slot int) []byte {
	if s.leaf() {
		return s.pages[slot].First()
	}
	return s.children[slot].first
}

// slotFor returns the last slot that starts at or before key, or else slot 0.
func (s *spine) slotFor(key []byte) int {
	switch order := compareEdge(key, s.prefix); {
	case order < 0 || len(s.heads) == 0:
		return 0
	case order > 0:
		return len(s.heads)
	}
	h := head(key[len(s.prefix):])
	slot := countBelow(s.heads, h)
	if slot == len(s.heads) || s.heads[slot] != h {
		return slot
	}
	// Only the whole ids can order key among the slots with the same head.
	ties := s.heads[slot:]
	return slot + sort.Search(len(ties), func(i int) bool {
		return ties[i] != h || bytes.Compare(s.firstOf(slot+1+i), key) > 0
	})
}

// pageFor returns the last page that starts at or before key, or else page 0.
func (s *spine) pageFor(key []byte) Page {
	for !s.leaf() {
		s = s.children[s.slotFor(key)]
	}
	return s.pages[s.slotFor(key)]
}

// numberFor returns the number of the page that pageFor finds.
func (s *spine) numberFor(key []byte) int {
	number := 0
	for !s.leaf() {
		slot := s.slotFor(key)
		for _, child := range s.children[:slot] {
			number += child.pageCount
		}
		s = s.children[slot]
	}
	return number + s.slotFor(key)
}

func (s *spine) page(number int) Page {
	for !s.leaf() {
		slot := 0
		for ; number >= s.children[slot].pageCount; slot++ {
			number -= s.children[slot].pageCount
		}
		s = s.children[slot]
	}
	return s.pages[number]
}

// head returns the first eight bytes of b, padded with zeros, as a number that
// never contradicts the order of the strings.
func head(b []byte) uint64 {
	if len(b) >= 8 {
		return binary.BigEndian.Uint64(b)
	}
	var h uint64
	for i, c := range b {
		h |= uint64(c) << ((56 - 8*i) & 63)
	}
	return h
}

// countBelow counts the heads < h among one or more sorted heads, without
// branches for the same reason as countAtMost.
func countBelow(heads []uint64, h uint64) int {
	base := 0
	for n := len(heads); n > 1; {
		half := n >> 1
		_, below := bits.Sub64(heads[base+half], h, 0)
		base += half & -int(below)
		n -= half
	}
	_, below := bits.Sub64(heads[base], h, 0)
	return base + int(below)
}
