package index

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
)

// ParsePage checks that b is a page, so fully that no later call on it can panic
// or loop. It does not keep b.
func ParsePage(b []byte) (Page, error) {
	if err := checkPage(b); err != nil {
		return Page{}, fmt.Errorf("index: malformed page: %w", err)
	}
	return Page{bytes.Clone(b)}, nil
}

// checkPage runs the checks in an order in which each makes the next safe.
func checkPage(b []byte) error {
	if err := checkHeader(b); err != nil {
		return err
	}
	var t trie
	t.open(b)
	if err := t.checkFlags(); err != nil {
		return err
	}
	if err := t.checkTails(); err != nil {
		return err
	}
	if err := t.checkShape(); err != nil {
		return err
	}
	if !bytes.Equal(t.first, t.id(t.least(root))) {
		return errors.New("the first id is not the least")
	}
	return nil
}

func checkHeader(b []byte) error {
	if len(b) < headerBytes {
		return errors.New("truncated header")
	}
	var h header
	h.read(b)
	switch {
	case b[0] != pageFormat:
		return fmt.Errorf("unknown format %d", b[0])
	case h.groupWidth > 32:
		return fmt.Errorf("groups of %d bits", h.groupWidth)
	case h.ids > maxPageIDs || h.nodes < 1 || h.nodes >= 2*h.ids:
		return fmt.Errorf("%d ids in %d nodes", h.ids, h.nodes)
	case h.firstBytes > maxIDBytes || h.prefixBytes > h.firstBytes:
		return fmt.Errorf("a prefix of %d bytes in a first id of %d", h.prefixBytes, h.firstBytes)
	case h.pageBytes() != len(b):
		return fmt.Errorf("%d bytes where the header implies %d", len(b), h.pageBytes())
	}
	return nil
}

// checkFlags makes rank and nth safe.
func (t *trie) checkFlags() error {
	var counts [flagCount]int
	for f := range flagCount {
		for block := range len(t.flags) / blockBytes {
			w := t.flags.word(f, block)
			if block*blockNodes+bits.Len64(w) > t.nodes {
				return errors.New("a flag beyond the last node")
			}
			if t.flags.before(f, block) != counts[f] {
				return errors.New("wrong rank directory")
			}
			counts[f] += bits.OnesCount64(w)
		}
	}
	if counts[inner] != counts[eldest] || counts[terminal] != t.ids || counts[tailed] != t.tails {
		return errors.New("wrong number of flags")
	}
	if t.labels[root] != 0 || t.flags.has(tailed, root) || t.flags.has(eldest, root) {
		return errors.New("an edge into the root")
	}
	return nil
}

// checkTails makes tail safe.
func (t *trie) checkTails() error {
	start := 0
	for i := range t.tails {
		end := int(unpack(t.tailEnds, t.tailEndWidth(), i))
		if end <= start {
			return errors.New("tails out of order")
		}
		start = end
	}
	if start != t.tailBytes {
		return errors.New("tails do not fill their section")
	}
	return nil
}

// checkShape proves that the nodes form one ordered, path-compressed tree. Each
// node must be claimed by an earlier one, so every walk up or down ends.
func (t *trie) checkShape() error {
	var pathBytes [2 * maxPageIDs]int32
	pathBytes[root] = int32(t.prefixBytes)
	unclaimed := root + 1
	for node := range t.nodes {
		if node >= unclaimed {
			return errors.New("a node without a parent")
		}
		lo := unclaimed
		hi := unclaimed
		if t.flags.has(inner, node) {
			lo, hi = t.children(node)
		}
		if lo != unclaimed {
			return errors.New("children out of level order")
		}
		if hi-lo < 2 && !t.flags.has(terminal, node) {
			return errors.New("a node that neither branches nor ends an id")
		}
		for child := lo; child < hi; child++ {
			if child > lo && t.labels[child] <= t.labels[child-1] {
				return errors.New("labels out of order")
			}
			pathBytes[child] = pathBytes[node] + 1 + int32(len(t.tail(child)))
			if pathBytes[child] > maxIDBytes {
				return errors.New("an id that is too long")
			}
		}
		unclaimed = hi
	}
	return nil
}
