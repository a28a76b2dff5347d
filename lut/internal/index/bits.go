package index

import (
	"encoding/binary"
	"math/bits"
)

// A flag names one of the four bit vectors that describe a trie's nodes.
type flag int

const (
	inner    flag = iota // the node has children
	eldest               // the node is the first child of its parent
	terminal             // an id ends at the node
	tailed               // the edge into the node is longer than its label
	flagCount
)

// A block describes 64 nodes: a word for each flag, then for each flag a uint16
// that counts it in all earlier blocks.
const (
	blockNodes  = 64
	ranksOffset = 8 * int(flagCount)
	blockBytes  = ranksOffset + 2*int(flagCount)
)

// flags is a run of blocks. The vectors are interleaved so that all there is to
// know about a node lies in one or two cache lines.
type flags []byte

func flagsBytes(nodes int) int { return (nodes + blockNodes - 1) / blockNodes * blockBytes }

func (v flags) word(f flag, block int) uint64 {
	at := block*blockBytes + 8*int(f)
	return binary.LittleEndian.Uint64(v[at : at+8])
}

func (v flags) before(f flag, block int) int {
	at := block*blockBytes + ranksOffset + 2*int(f)
	return int(binary.LittleEndian.Uint16(v[at : at+2]))
}

func (v flags) has(f flag, node int) bool {
	return v[node>>6*blockBytes+8*int(f)+node>>3&7]>>(node&7)&1 != 0
}

// rank counts the nodes before node that have f.
func (v flags) rank(f flag, node int) int {
	return v.before(f, node>>6) + bits.OnesCount64(v.word(f, node>>6)&(1<<(node&63)-1))
}

// nth is select, the inverse of rank: the node with f that has n such nodes
// before it. There must be one. A page has so few blocks that a scan will do.
func (v flags) nth(f flag, n int) int {
	block := 0
	for (block+1)*blockBytes < len(v) && v.before(f, block+1) <= n {
		block++
	}
	return block*blockNodes + nthBit(v.word(f, block), n-v.before(f, block))
}

// after returns the first node after node that has f, or end if none does.
func (v flags) after(f flag, node, end int) int {
	for node++; node < end; node = (node | 63) + 1 {
		if w := v.word(f, node>>6) >> (node & 63); w != 0 {
			return node + bits.TrailingZeros64(w)
		}
	}
	return end
}

func (v flags) set(f flag, node int) {
	v[node>>6*blockBytes+8*int(f)+node>>3&7] |= 1 << (node & 7)
}

// writeRanks fills in the rank directory once all flags are set.
func (v flags) writeRanks() {
	for f := range flagCount {
		count := 0
		for block := range len(v) / blockBytes {
			binary.LittleEndian.PutUint16(v[block*blockBytes+ranksOffset+2*int(f):], uint16(count))
			count += bits.OnesCount64(v.word(f, block))
		}
	}
}

// nthBit returns the position of the set bit of w that has n set bits below it.
// It compares n with the running counts of all eight bytes at once, because a
// loop would mispredict at every level of a lookup.
func nthBit(w uint64, n int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	counts := w - w>>1&0x5555555555555555
	counts = counts&0x3333333333333333 + counts>>2&0x3333333333333333
	counts = (counts + counts>>4) & 0x0f0f0f0f0f0f0f0f * ones
	shift := 8 * bits.OnesCount64(((uint64(n)*ones|highs)-counts)&highs) & 63
	n -= int(byte(counts << 8 >> shift))
	return shift + int(nthBitOfByte[byte(w>>shift)][n&7])
}

var nthBitOfByte = func() (table [256][8]uint8) {
	for b := range table {
		for n, w := 0, uint(b); w != 0; n, w = n+1, w&(w-1) {
			table[b][n] = uint8(bits.TrailingZeros(w))
		}
	}
	return table
}()

func packedBytes(count, width int) int { return (count*width + 7) >> 3 }

// unpack returns the ith of the width-bit integers that start at b[0]. It loads
// a whole word, so b must run on for eight bytes past the last of them.
func unpack(b []byte, width, i int) uint32 {
	bit := i * width
	return uint32(binary.LittleEndian.Uint64(b[bit>>3:]) >> (bit & 7) & (1<<(width&63) - 1))
}

// pack stores what unpack returns, in bits that are still zero.
func pack(b []byte, width, i int, value uint32) {
	bit := i * width
	b = b[bit>>3:]
	binary.LittleEndian.PutUint64(b, binary.LittleEndian.Uint64(b)|uint64(value)<<(bit&7))
}
