package plan

import (
	"bytes"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Guard is what a partition remembers of plans.
type Guard struct {
	// Plan is the latest plan that has sent a command, and Fenced says that it may send no more.
	Plan   ID
	Fenced bool `msgpack:"Sealed"`
	// FrozenFor is zero unless the partition is frozen. It is then the log of the left
	// neighbour, which may absorb the partition while the neighbour has the epoch FrozenAt.
	FrozenFor lut.LogID
	FrozenAt  uint64
}

// Frozen reports whether the partition serves nothing but its merge.
func (g Guard) Frozen() bool { return g.FrozenFor != 0 }

// Apply returns the result of a command on a partition with descriptor d and guard g. It changes
// neither: the caller stores what the reply holds. After Absorb the reply has one descriptor,
// with the wider range.
func Apply(d *lut.Descriptor, g Guard, c *Command) (Reply, *kv.Error) {
	switch {
	case c.Plan < g.Plan:
		return Reply{}, ErrOver
	case c.Plan > g.Plan && g.Frozen():
		// The merge has ended, and this replica's left neighbour has yet to apply the Absorb.
		return Reply{}, ErrFrozen
	case c.Plan == g.Plan && g.Fenced && c.Verb != Fence:
		return Reply{}, ErrFenced
	case c.Plan > g.Plan:
		g = Guard{Plan: c.Plan}
	}
	descriptors := []lut.Descriptor{*d}
	fenced := Guard{Plan: c.Plan, Fenced: true}
	fits := c.Epoch == d.Epoch && c.Descriptor != nil && !g.Frozen()
	switch {
	case c.Verb == Reshape && fits:
		descriptors[0] = *c.Descriptor
	case c.Verb == Divide && d.Steady() && c.Cut != nil:
		descriptors = divided(d, c.Key, c.Cut)
		g = fenced
	case c.Verb == Freeze && fits && d.Steady():
		g.FrozenFor = c.Descriptor.Log
		g.FrozenAt = c.Descriptor.Epoch
	case c.Verb == Absorb && fits && canAbsorb(d, c.Descriptor):
		descriptors[0].Range.End = c.Descriptor.Range.End
		descriptors[0].Epoch = max(d.Epoch, c.Descriptor.Epoch) + 1
		g = fenced
	case c.Verb == Fence && d.Steady():
		g = fenced
	}
	return Reply{Descriptors: descriptors, Guard: g}, nil
}

// canAbsorb reports whether right begins where left ends, and is on the same hosts.
func canAbsorb(left, right *lut.Descriptor) bool {
	return bytes.Equal(left.Range.End, right.Range.Start) && SameHosts(left.Hosts(), right.Hosts())
}

// divided returns the two halves of d. If d already begins at key, it returns only d, with the
// cut's kind of boundary.
func divided(d *lut.Descriptor, key []byte, cut *Cut) []lut.Descriptor {
	left := *d
	left.Epoch++
	if bytes.Equal(key, d.Range.Start) {
		left.Boundary = cut.Boundary
		return []lut.Descriptor{left}
	}
	right := left
	left.Range.End = key
	right.Log = cut.Log
	right.Range.Start = key
	right.Boundary = cut.Boundary
	return []lut.Descriptor{left, right}
}
