package repair

import (
	"bytes"
	"context"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// difference is a key whose cell differs between this replica and a peer. A side that lacks
// the key has the zero Cell.
type difference struct {
	key           []byte
	local, remote replication.Cell
}

// comparison finds the differences between this replica and one peer.
type comparison struct {
	*Job
	peer lut.Member
	// found is called with each batch of differences, in key order. An error ends the comparison.
	found func([]difference) error
}

// run compares the partition's whole range.
func (c *comparison) run(ctx context.Context) error {
	if c.tree == nil {
		if err := c.Local.Read(ctx, func(walk Walk) { c.tree = buildTree(walk, c.View.Range) }); err != nil {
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

// descend compares the children of the node that holds the leaves from first up to end.
func (c *comparison) descend(ctx context.Context, t *tree, first, end int) error {
	width := (end - first + fanOut - 1) / fanOut
	var bounds [][]byte
	for i := first; i < end; i += width {
		bounds = append(bounds, t.bounds[i])
	}
	bounds = append(bounds, t.bounds[end])
	reply, err := c.ask(ctx, c.peer, Request{Bounds: bounds})
	if err != nil {
		return err
	}
	if len(reply.Sums) != len(bounds)-1 {
		return codec.ErrMalformed
	}
	for child, remoteSum := range reply.Sums {
		from := first + child*width
		to := min(from+width, end)
		if t.sum(from, to) == remoteSum {
			continue
		}
		// Where the peer has no cells at all, descending could not narrow the difference.
		if to-from > 1 && remoteSum != (replication.Sum{}) {
			err = c.descend(ctx, t, from, to)
		} else {
			// The tree is out of date even if nothing gets merged here: this replica may
			// have received the differing cell since the tree was built.
			c.tree = nil
			err = c.compareCells(ctx, kv.Range{Start: t.bounds[from], End: t.bounds[to]})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// compareCells compares the current cells of a range, a page at a time. This replica sends the
// checksum of each of its cells, so that only the cells that differ travel.
func (c *comparison) compareCells(ctx context.Context, r kv.Range) error {
	for !r.Empty() {
		var local replication.Page
		query := replication.Query{Range: r, Limit: fanOut * leafCells}
		if err := c.Local.Read(ctx, func(walk Walk) { local = query.Collect(walk(r)) }); err != nil {
			return err
		}
		request := Request{Trade: &local.Range}
		for i := range local.Items {
			request.Have = append(request.Have, local.Items[i].Sum())
		}
		reply, err := c.ask(ctx, c.peer, request)
		if err != nil {
			return err
		}
		remote, err := decodeItems(reply.Items)
		if err != nil || len(reply.Shared) != len(local.Items) || bytes.Compare(reply.End, r.Start) <= 0 {
			return codec.ErrMalformed
		}
		if err := c.found(pairByKey(local.Items, remote, &reply)); err != nil {
			return err
		}
		r.Start = reply.End
	}
	return nil
}

// pairByKey pairs the local items that the peer does not share with the items of the peer's
// reply. Both lists are in key order. Local items beyond the reply's end are left for the next page.
func pairByKey(local, remote []replication.Item, reply *Reply) (differences []difference) {
	for i, item := range local {
		if reply.Shared[i] || bytes.Compare(item.Key, reply.End) >= 0 {
			continue
		}
		for len(remote) > 0 && bytes.Compare(remote[0].Key, item.Key) < 0 {
			differences = append(differences, difference{key: remote[0].Key, remote: remote[0].Cell})
			remote = remote[1:]
		}
		d := difference{key: item.Key, local: item.Cell}
		if len(remote) > 0 && bytes.Equal(remote[0].Key, item.Key) {
			d.remote = remote[0].Cell
			remote = remote[1:]
		}
		differences = append(differences, d)
	}
	for _, item := range remote {
		differences = append(differences, difference{key: item.Key, remote: item.Cell})
	}
	return differences
}
