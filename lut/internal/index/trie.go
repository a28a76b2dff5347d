package index

import (
	"encoding/binary"
	"math/bits"
)

// The bytes of a page, with integers in little-endian order:
//
//	format      1 byte
//	header      groupWidth in 1 byte, then six uint16s in the order of its fields
//	first       the least id, whole, so that the spine can compare against it
//	labels      for each node, the first byte of the edge into it
//	tail ends   for each tailed node, where its tail ends; bit-packed
//	tails       the remaining bytes of those edges
//	groups      for each terminal node, its group; bit-packed
//	flags       see bits.go; last, so that unpack may read past its section
//
// Nodes are numbered in level order and siblings ascend by label, so the
// children of the nth inner node start at the nth eldest node. The root, node 0,
// has neither label nor tail: it stands for the prefix that all ids share.
const (
	pageFormat  = 1
	headerBytes = 14
	root        = 0
)

// A header holds the counts that fix the length of each section of a page.
type header struct {
	groupWidth  int // in bits
	firstBytes  int
	prefixBytes int // how much of the first id all ids share
	nodes       int
	ids         int
	tails       int
	tailBytes   int
}

func (h *header) read(b []byte) {
	b = b[:headerBytes]
	h.groupWidth = int(b[1])
	h.firstBytes = int(binary.LittleEndian.Uint16(b[2:]))
	h.prefixBytes = int(binary.LittleEndian.Uint16(b[4:]))
	h.nodes = int(binary.LittleEndian.Uint16(b[6:]))
	h.ids = int(binary.LittleEndian.Uint16(b[8:]))
	h.tails = int(binary.LittleEndian.Uint16(b[10:]))
	h.tailBytes = int(binary.LittleEndian.Uint16(b[12:]))
}

func (h *header) write(b []byte) {
	b[0] = pageFormat
	b[1] = byte(h.groupWidth)
	for i, field := range [...]int{h.firstBytes, h.prefixBytes, h.nodes, h.ids, h.tails, h.tailBytes} {
		binary.LittleEndian.PutUint16(b[2+2*i:], uint16(field))
	}
}

func (h *header) tailEndWidth() int { return bits.Len(uint(h.tailBytes)) }

func (h *header) pageBytes() int {
	return headerBytes + h.firstBytes + h.nodes + packedBytes(h.tails, h.tailEndWidth()) +
		h.tailBytes + packedBytes(h.ids, h.groupWidth) + flagsBytes(h.nodes)
}

// A trie is a page cut into its sections. It lives on the stack for one call;
// keeping it would cost each page more than a tenth of its size.
type trie struct {
	header
	first    []byte
	labels   []byte
	tailEnds []byte // runs on to the end of the page
	tailData []byte
	groups   []byte // runs on to the end of the page
	flags    flags
}

func (t *trie) open(b []byte) {
	t.read(b)
	b = b[headerBytes:]
	t.first = b[:t.firstBytes]
	b = b[t.firstBytes:]
	t.labels = b[:t.nodes]
	b = b[t.nodes:]
	t.tailEnds = b
	b = b[packedBytes(t.tails, t.tailEndWidth()):]
	t.tailData = b[:t.tailBytes]
	b = b[t.tailBytes:]
	t.groups = b
	t.flags = b[packedBytes(t.ids, t.groupWidth):]
}

func (t *trie) prefix() []byte { return t.first[:t.prefixBytes] }

// children returns the nodes [lo, hi) below an inner node.
func (t *trie) children(node int) (lo, hi int) {
	lo = t.flags.nth(eldest, t.flags.rank(inner, node))
	return lo, t.flags.after(eldest, lo, t.nodes)
}

// parent returns the node above any node but the root.
func (t *trie) parent(node int) int {
	family := t.flags.rank(eldest, node)
	if !t.flags.has(eldest, node) {
		family--
	}
	return t.flags.nth(inner, family)
}

// tail returns the edge into node without its label.
func (t *trie) tail(node int) []byte {
	if !t.flags.has(tailed, node) {
		return nil
	}
	i := t.flags.rank(tailed, node)
	width := t.tailEndWidth()
	var start uint32
	if i > 0 {
		start = unpack(t.tailEnds, width, i-1)
	}
	return t.tailData[start:unpack(t.tailEnds, width, i)]
}

// group returns the group of a terminal node.
func (t *trie) group(node int) uint32 {
	return unpack(t.groups, t.groupWidth, t.flags.rank(terminal, node))
}

// id spells out the path from the root to node in a new slice.
func (t *trie) id(node int) []byte {
	path := make([]int, 0, 32)
	length := t.prefixBytes
	for ; node != root; node = t.parent(node) {
		path = append(path, node)
		length += 1 + len(t.tail(node))
	}
	id := append(make([]byte, 0, length), t.prefix()...)
	for i := len(path) - 1; i >= 0; i-- {
		id = t.appendEdge(id, path[i])
	}
	return id
}

func (t *trie) appendEdge(path []byte, node int) []byte {
	return append(append(path, t.labels[node]), t.tail(node)...)
}
