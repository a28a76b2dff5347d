package index

import (
	"math/bits"
	"slices"
)

// An item is an entry on its way into a page.
type item struct {
	id     []byte
	group  uint32
	shared int32 // bytes in common with the id before
}

// A draft is a trie node before it is encoded.
type draft struct {
	lo, hi     int32 // the items at or below the node
	start, end int32 // the edge into the node is items[lo].id[start:end]
	eldest     bool
}

// tail is empty for the root, whose edge is stored as the page's prefix.
func (d draft) tail(items []item, node int) []byte {
	if node == root {
		return nil
	}
	return items[d.lo].id[d.start+1 : d.end]
}

func (d draft) terminal(items []item) bool { return len(items[d.lo].id) == int(d.end) }

// draftTrie appends the nodes of the items' trie to an empty slice, in level
// order. The slice doubles as the queue of the breadth-first walk.
func draftTrie(nodes []draft, items []item) []draft {
	nodes = append(nodes, draft{hi: int32(len(items))})
	for i := 0; i < len(nodes); i++ {
		d := nodes[i]
		d.end = int32(len(items[d.lo].id))
		for _, it := range items[d.lo+1 : d.hi] {
			d.end = min(d.end, it.shared)
		}
		nodes[i] = d
		if d.terminal(items) {
			d.lo++
		}
		for lo := d.lo; lo < d.hi; {
			hi := lo + 1
			for hi < d.hi && items[hi].shared > d.end {
				hi++
			}
			nodes = append(nodes, draft{lo: lo, hi: hi, start: d.end, eldest: lo == d.lo})
			lo = hi
		}
	}
	return nodes
}

func draftHeader(nodes []draft, items []item) header {
	h := header{
		firstBytes:  len(items[0].id),
		prefixBytes: int(nodes[root].end),
		nodes:       len(nodes),
		ids:         len(items),
	}
	for _, it := range items {
		h.groupWidth = max(h.groupWidth, bits.Len32(it.group))
	}
	for node, d := range nodes {
		if tail := d.tail(items, node); len(tail) > 0 {
			h.tails++
			h.tailBytes += len(tail)
		}
	}
	return h
}

// encodePage makes a page of one or more ascending items that fit in one.
func encodePage(items []item) Page {
	nodes := draftTrie(make([]draft, 0, 2*maxPageIDs), items)
	h := draftHeader(nodes, items)
	// Unlike make, Grow shows the allocator's rounding in cap, where Size sees it.
	b := slices.Grow([]byte(nil), h.pageBytes())[:h.pageBytes()]
	h.write(b)

	var t trie
	t.open(b)
	copy(t.first, items[0].id)
	var ids, tails, tailBytes int
	for node, d := range nodes {
		if node != root {
			t.labels[node] = items[d.lo].id[d.start]
		}
		if d.hi-d.lo > 1 {
			t.flags.set(inner, node)
		}
		if d.eldest {
			t.flags.set(eldest, node)
		}
		if d.terminal(items) {
			t.flags.set(terminal, node)
			pack(t.groups, t.groupWidth, ids, items[d.lo].group)
			ids++
		}
		if tail := d.tail(items, node); len(tail) > 0 {
			t.flags.set(tailed, node)
			tailBytes += copy(t.tailData[tailBytes:], tail)
			pack(t.tailEnds, t.tailEndWidth(), tails, uint32(tailBytes))
			tails++
		}
	}
	t.flags.writeRanks()
	return Page{b}
}
