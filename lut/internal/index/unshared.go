package index

import "iter"

// Unshared yields, in order, the entries on those pages of x that other does not have too. An update
// copies only the pages that it changes and the nodes above them. So if one index descends from the
// other, the cost follows the changes between them. Each ID is the caller's to keep.
func (x *Index) Unshared(other *Index) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for store, s := range x.spines {
			if s != nil && !s.yieldUnshared(other.spines[store], yield) {
				return
			}
		}
	}
}

// yieldUnshared reports whether yield has accepted all the entries. other may be nil.
func (s *spine) yieldUnshared(other *spine, yield func(Entry) bool) bool {
	if other.hasNode(s) {
		return true
	}
	for _, child := range s.children {
		if !child.yieldUnshared(other, yield) {
			return false
		}
	}
	for _, p := range s.pages {
		if !other.hasPage(p) && !p.yieldFrom(nil, yield) {
			return false
		}
	}
	return true
}

// hasNode reports whether that very node is s or lies below s.
func (s *spine) hasNode(node *spine) bool {
	for s != nil && s != node && !s.leaf() {
		s = s.children[s.slotFor(node.first)]
	}
	return s == node
}

// hasPage reports whether that very page lies below s. A page with equal bytes does not count.
func (s *spine) hasPage(p Page) bool { return s != nil && &s.pageFor(p.First()).b[0] == &p.b[0] }
