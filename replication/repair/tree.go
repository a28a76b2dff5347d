package repair

import (
	"bytes"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// A leaf ends when it has leafCells cells or leafBytes bytes.
	leafCells = 32
	leafBytes = 256 << 10
	// fanOut is the number of children of an inner node.
	fanOut = 16
	// maxAskedLeaves bounds what one request makes a replica read.
	maxAskedLeaves = 1 << 14
)

// tree is a Merkle tree over key ranges, whose leaves are cut to fit this replica's cells.
// Checksums add up, so only the leaves are stored, and an inner node is the sum of its leaves.
// The peer needs no tree of its own: it computes the checksum of whichever ranges it is asked for.
type tree struct {
	// Leaf i has the keys from bounds[i] to bounds[i+1].
	bounds [][]byte
	leaves []replication.Sum
}

// buildTree reads every cell of a range.
func buildTree(walk Walk, r kv.Range) *tree {
	t := &tree{bounds: [][]byte{r.Start}, leaves: make([]replication.Sum, 1)}
	var cells, size int // of the last leaf
	for item := range walk(r) {
		if cells == leafCells || size >= leafBytes {
			t.bounds = append(t.bounds, bytes.Clone(item.Key))
			t.leaves = append(t.leaves, replication.Sum{})
			cells = 0
			size = 0
		}
		t.leaves[len(t.leaves)-1].Add(item.Sum())
		cells++
		size += item.Size()
	}
	t.bounds = append(t.bounds, r.End)
	return t
}

// sum returns the checksum of the leaves from first up to end.
func (t *tree) sum(first, end int) (sum replication.Sum) {
	for _, leaf := range t.leaves[first:end] {
		sum.Add(leaf)
	}
	return sum
}
