package index

import (
	"iter"
	"slices"
)

// An edit puts any number of pages, or none, in the place of one.
type edit struct {
	number int
	pages  []Page
}

// newSpine returns the spine of the pages, or nil if there are none.
func newSpine(pages []Page) *spine { return crown(leaves(pages)) }

// splice returns s with the edits, which ascend by number, or nil if no page is
// left. It copies only the nodes above the edits and siblings that they merge with.
func (s *spine) splice(edits []edit) *spine { return crown(s.spliceFrom(0, edits)) }

// spliceFrom returns the nodes, as high as s, that take its place. The number of
// its first page is base.
func (s *spine) spliceFrom(base int, edits []edit) []*spine {
	if s.leaf() {
		pages := make([]Page, 0, len(s.pages)+1)
		next := 0
		for _, e := range edits {
			pages = append(append(pages, s.pages[next:e.number-base]...), e.pages...)
			next = e.number - base + 1
		}
		return leaves(append(pages, s.pages[next:]...))
	}
	children := make([]*spine, 0, len(s.children)+1)
	for _, child := range s.children {
		n := 0
		for n < len(edits) && edits[n].number < base+child.pageCount {
			n++
		}
		if n == 0 {
			children = append(children, child)
		} else {
			children = append(children, child.spliceFrom(base, edits[:n])...)
		}
		base += child.pageCount
		edits = edits[n:]
	}
	return branches(mend(children))
}

// mend merges each underfull node with a neighbour, reusing the slice. An
// underfull node remains only if it is alone; its parent is then underfull too,
// and merging the parent mends it.
func mend(nodes []*spine) []*spine {
	mended := nodes[:0]
	for _, s := range nodes {
		last := len(mended) - 1
		if last >= 0 && min(mended[last].fanout(), s.fanout()) < minFanout {
			mended = append(mended[:last], merge(mended[last], s)...)
		} else {
			mended = append(mended, s)
		}
	}
	return mended
}

// merge shares out the slots of two neighbours among one or two new nodes.
func merge(left, right *spine) []*spine {
	if left.leaf() {
		return leaves(slices.Concat(left.pages, right.pages))
	}
	return branches(mend(slices.Concat(left.children, right.children)))
}

// crown adds or strips levels until the nodes have one root, and no more height
// than they need.
func crown(nodes []*spine) *spine {
	if len(nodes) == 0 {
		return nil
	}
	for len(nodes) > 1 {
		nodes = branches(nodes)
	}
	s := nodes[0]
	for len(s.children) == 1 {
		s = s.children[0]
	}
	return s
}

func leaves(pages []Page) (nodes []*spine) {
	for lo, hi := range evenRuns(len(pages)) {
		nodes = append(nodes, newLeaf(pages[lo:hi]))
	}
	return nodes
}

func branches(children []*spine) (nodes []*spine) {
	for lo, hi := range evenRuns(len(children)) {
		nodes = append(nodes, newBranch(children[lo:hi]))
	}
	return nodes
}

// evenRuns cuts [0, slots) into the fewest runs that each fit a node.
func evenRuns(slots int) iter.Seq2[int, int] {
	return func(yield func(lo, hi int) bool) {
		runs := (slots + maxFanout - 1) / maxFanout
		for i := range runs {
			if !yield(i*slots/runs, (i+1)*slots/runs) {
				return
			}
		}
	}
}
