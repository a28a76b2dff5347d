package index

import "bytes"

// floor returns the node of the greatest id <= key.
func (t *trie) floor(key []byte) (node int, ok bool) {
	switch order := compareEdge(key, t.prefix()); {
	case order < 0:
		return 0, false
	case order > 0:
		return t.greatest(root), true
	}
	key = key[t.prefixBytes:]

	// The descent may end above every id of the subtree it entered. The floor
	// is then the last thing it passed: an elder sibling's greatest id, or an
	// ancestor's own. Remembering that spares a stack.
	passed := -1
	passedSibling := false
	for node = root; ; {
		if t.flags.has(terminal, node) {
			passed = node
			passedSibling = false
		}
		if len(key) == 0 || !t.flags.has(inner, node) {
			break
		}
		lo, hi := t.children(node)
		node = lo + countAtMost(t.labels[lo:hi], key[0]) - 1
		if node < lo {
			break
		}
		if t.labels[node] < key[0] {
			return t.greatest(node), true
		}
		if node > lo {
			passed = node - 1
			passedSibling = true
		}
		key = key[1:]
		if t.flags.has(tailed, node) {
			tail := t.tail(node)
			order := compareEdge(key, tail)
			if order < 0 {
				break
			}
			if order > 0 {
				return t.greatest(node), true
			}
			key = key[len(tail):]
		}
	}
	if passedSibling {
		return t.greatest(passed), true
	}
	return passed, passed >= 0
}

// greatest returns the node of the greatest id at or below node.
func (t *trie) greatest(node int) int {
	for t.flags.has(inner, node) {
		_, hi := t.children(node)
		node = hi - 1
	}
	return node
}

// least returns the node of the least id at or below node.
func (t *trie) least(node int) int {
	for !t.flags.has(terminal, node) {
		node, _ = t.children(node)
	}
	return node
}

// ascend visits the ids >= from at or below node, whose path is given, until
// visit returns false. An id is valid only during its visit.
func (t *trie) ascend(node int, path, from []byte, visit func(id []byte, group uint32) bool) bool {
	if len(from) > 0 {
		order := compareEdge(from, path)
		if order > 0 {
			return true
		}
		if order < 0 || len(from) == len(path) {
			from = nil
		}
	}
	if len(from) == 0 && t.flags.has(terminal, node) && !visit(path, t.group(node)) {
		return false
	}
	if !t.flags.has(inner, node) {
		return true
	}
	lo, hi := t.children(node)
	if len(from) > 0 {
		lo += max(0, countAtMost(t.labels[lo:hi], from[len(path)])-1)
	}
	for child := lo; child < hi; child++ {
		below := t.appendEdge(path, child)
		if !t.ascend(child, below, from, visit) {
			return false
		}
		path = below[:len(path)] // keep the buffer if it grew
	}
	return true
}

// compareEdge orders key against all strings that start with edge: it returns
// zero if key is one of them.
func compareEdge(key, edge []byte) int {
	return bytes.Compare(key[:min(len(key), len(edge))], edge)
}

// countAtMost counts the labels <= c among one or more ascending labels. It is
// a binary search with masks for branches, which would mispredict half the time.
func countAtMost(labels []byte, c byte) int {
	base := 0
	for n := len(labels); n > 1; {
		half := n >> 1
		base += half &^ ((int(c) - int(labels[base+half])) >> 63)
		n -= half
	}
	return base + 1 + (int(c)-int(labels[base]))>>63
}
