// Package plan is how partitions split, merge and move. It is part of the
// server and no API.
//
// A Plan is recorded in the zero partition, where it holds its range against all
// other plans. A manager carries it out as a Run: a series of Orders, each of
// which a partition obeys in its own log. The last one seals the partition
// against the plan, and only then is the result reported and the range freed. So
// the table never misses a change, and no late order of a deposed manager can
// follow a later plan's.
//
// A move adds each new member as a learner, swaps voters by joint consensus once
// it has caught up, and then removes the old. A split is one entry, and copies
// no record. A merge brings the right partition onto the left one's hosts,
// freezes it, waits until every host has the frozen replica on disk, and then
// has the left one take it over in one entry. A plan that is stuck is abandoned
// by sealing, from left to right: the right partition thaws only when the left
// can no longer take it.
//
// Replicas in memory go when their hosts restart. While a majority is left, a refill
// takes the forgotten members out of the view and adds new ones, as a move would. Once
// it is not, no order can be obeyed. A halt then takes the place of any other plan, stops
// the survivors, and ends in a resume for each part of its range: a new partition of one
// member, made of the best survivor or empty.
//
// Run and Obey are step machines, with no clock, socket or goroutine.
package plan

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// ID numbers plans in the order in which they were recorded.
type ID uint64

// Kind says what a plan does. The numbers are stored.
type Kind uint8

// The kinds of plan.
const (
	Move   Kind = 1
	Split  Kind = 2
	Merge  Kind = 3
	Refill Kind = 4
	Halt   Kind = 5
	Resume Kind = 6
)

// Plan is a change to one partition, or for a merge to two.
type Plan struct {
	ID    ID
	Kind  Kind
	Range kv.Range
	// Key is the boundary that a split makes or a merge removes.
	Key []byte `msgpack:",omitempty"`
	// From and To are the hosts before and after. In a merge they are those of
	// the right partition and of the left.
	From, To []kv.HostID

	// Cut describes the right half of a split.
	Cut *Cut `msgpack:",omitempty"`

	// Replaces is the plan, if any, that a halt has ended. The halt keeps its Cut, and
	// has all of its hosts in From.
	Replaces ID `msgpack:",omitempty"`
	// Successor is what a resume makes.
	Successor *Successor `msgpack:"Heir,omitempty"`
}

// Successor is a partition that takes the place of halted ones.
type Successor struct {
	View lut.Descriptor
	// Source is the log whose replica it is made of, or zero if it begins empty.
	Source lut.LogID `msgpack:",omitempty"`
	// Retired says that the schema is being dropped.
	Retired bool `msgpack:",omitempty"`
}

// Cut is how a split divides a partition.
type Cut struct {
	// Log is the right half's.
	Log      lut.LogID
	Boundary lut.Boundary
	// LeftShare is the part of the bytes that the left half keeps, or zero if
	// that is not known.
	LeftShare float64
}

// Achieved reports whether the partitions of the plan's range are as it meant.
func (p *Plan) Achieved(result []lut.Descriptor) bool {
	if p.Kind != Split && p.Kind != Merge {
		return len(result) == 1 && slices.Equal(result[0].Hosts(), p.To)
	}
	cut := slices.ContainsFunc(result, func(d lut.Descriptor) bool { return bytes.Equal(d.Range.Start, p.Key) })
	return cut == (p.Kind == Split)
}

// SameHosts reports whether two lists have the same hosts, in any order.
func SameHosts(a, b []kv.HostID) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(host kv.HostID) bool { return !slices.Contains(b, host) })
}
