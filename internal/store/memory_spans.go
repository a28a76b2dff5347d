package store

import (
	"bytes"
	"slices"
	"sort"
)

// spanSet is spans in order, none overlapping another. It never changes, so a
// walk can keep the one that it began with.
type spanSet []Span

// from returns the index of the first span that ends above key.
func (s spanSet) from(key []byte) int {
	return sort.Search(len(s), func(i int) bool { return bytes.Compare(s[i].End, key) > 0 })
}

// find returns the span that holds key.
func (s spanSet) find(key []byte) (Span, bool) {
	if i := s.from(key); i < len(s) && bytes.Compare(s[i].Start, key) <= 0 {
		return s[i], true
	}
	return Span{}, false
}

// with returns the set with span, merged with those that it overlaps.
func (s spanSet) with(span Span) spanSet {
	first := s.from(span.Start)
	end := first
	for ; end < len(s) && bytes.Compare(s[end].Start, span.End) < 0; end++ {
		if bytes.Compare(s[end].Start, span.Start) < 0 {
			span.Start = s[end].Start
		}
		if bytes.Compare(s[end].End, span.End) > 0 {
			span.End = s[end].End
		}
	}
	return slices.Concat(s[:first], spanSet{span}, s[end:])
}
