package repair

import (
	"bytes"
	"context"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// A leaf ends at so many cells or bytes.
	leafCells, leafBytes = 32, 256 << 10
	fanOut               = 16
	// maxAskedLeaves bounds what one request makes a replica read.
	maxAskedLeaves = 1 << 14
)

// tree is a Merkle tree over ranges of keys, cut where this replica's cells lie. Sums
// add up, so only the leaves are kept, and the other replica needs no tree of its own.
type tree struct {
	// Leaf i has the keys from bounds[i] to bounds[i+1].
	bounds [][]byte
	leaves []replication.Sum
}

func growTree(walk Walk, r kv.Range) *tree {
	t, cells, size := &tree{bounds: [][]byte{r.Start}, leaves: make([]replication.Sum, 1)}, 0, 0
	for item := range walk(r) {
		if cells == leafCells || size >= leafBytes {
			t.bounds, t.leaves, cells, size = append(t.bounds, bytes.Clone(item.Key)), append(t.leaves, replication.Sum{}), 0, 0
		}
		t.leaves[len(t.leaves)-1].Add(item.Sum())
		cells, size = cells+1, size+item.Size()
	}
	t.bounds = append(t.bounds, r.End)
	return t
}

// difference is a key whose cell is not the same here and at a peer.
type difference struct {
	key          []byte
	mine, theirs replication.Cell
}

// comparison finds the differences between this replica and one peer.
type comparison struct {
	*Job
	peer  lut.Member
	found func([]difference) error
}

func (c *comparison) run(ctx context.Context) error {
	if c.tree == nil {
		if err := c.Local.Read(ctx, func(walk Walk) { c.tree = growTree(walk, c.View.Range) }); err != nil {
			return err
		}
	}
	t := c.tree
	for first := 0; first < len(t.leaves); first += maxAskedLeaves {
		if err := c.descend(ctx, t, first, min(first+maxAskedLeaves, len(t.leaves))); err != nil {
			return err
		}
	}
	return nil
}

// descend compares the children of the node that has the leaves from first to end.
func (c *comparison) descend(ctx context.Context, t *tree, first, end int) error {
	width := (end - first + fanOut - 1) / fanOut
	var bounds [][]byte
	for i := first; i < end; i += width {
		bounds = append(bounds, t.bounds[i])
	}
	reply, err := c.ask(ctx, c.peer, Request{Bounds: append(bounds, t.bounds[end])})
	if err == nil && len(reply.Sums) != len(bounds) {
		err = codec.ErrMalformed
	}
	for child := 0; err == nil && child < len(bounds); child++ {
		from, to := first+child*width, min(first+(child+1)*width, end)
		var sum replication.Sum
		for _, leaf := range t.leaves[from:to] {
			sum.Add(leaf)
		}
		switch {
		case sum == reply.Sums[child]:
		case to-from > 1 && reply.Sums[child] != replication.Sum{}:
			err = c.descend(ctx, t, from, to)
		default:
			// This replica may have gained the cell since, and then takes nothing.
			c.tree = nil
			err = c.trade(ctx, kv.Range{Start: t.bounds[from], End: t.bounds[to]})
		}
	}
	return err
}

// trade compares a range cell by cell, as it is now. Only cells that differ travel.
func (c *comparison) trade(ctx context.Context, r kv.Range) error {
	for !r.Empty() {
		var mine replication.Page
		query := replication.Query{Range: r, Limit: fanOut * leafCells}
		if err := c.Local.Read(ctx, func(walk Walk) { mine = query.Collect(walk(r)) }); err != nil {
			return err
		}
		request := Request{Trade: &mine.Range}
		for i := range mine.Items {
			request.Have = append(request.Have, mine.Items[i].Sum())
		}
		reply, err := c.ask(ctx, c.peer, request)
		if err != nil {
			return err
		}
		theirs, err := decodeItems(reply.Items)
		if err != nil || len(reply.Shared) != len(mine.Items) || bytes.Compare(reply.End, r.Start) <= 0 {
			return codec.ErrMalformed
		}
		var differences []difference
		for i, item := range mine.Items {
			if reply.Shared[i] || bytes.Compare(item.Key, reply.End) >= 0 {
				continue
			}
			for ; len(theirs) > 0 && bytes.Compare(theirs[0].Key, item.Key) < 0; theirs = theirs[1:] {
				differences = append(differences, difference{key: theirs[0].Key, theirs: theirs[0].Cell})
			}
			d := difference{key: item.Key, mine: item.Cell}
			if len(theirs) > 0 && bytes.Equal(theirs[0].Key, item.Key) {
				d.theirs, theirs = theirs[0].Cell, theirs[1:]
			}
			differences = append(differences, d)
		}
		for _, item := range theirs {
			differences = append(differences, difference{key: item.Key, theirs: item.Cell})
		}
		if err := c.found(differences); err != nil {
			return err
		}
		r.Start = reply.End
	}
	return nil
}
