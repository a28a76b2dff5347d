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

	// Replaces is the plan, if any, that a halt has ended. The halt keeps that plan's Cut,
	// and lists all of that plan's hosts in From.
	Replaces ID `msgpack:",omitempty"`
	// Successor is the partition that a resume creates.
	Successor *Successor `msgpack:"Heir,omitempty"`
}

// Successor is a new partition that takes the place of halted partitions.
type Successor struct {
	// Descriptor is the successor's first descriptor.
	Descriptor lut.Descriptor `msgpack:"View"`
	// Source is the log of the surviving replica from which the successor is made, or zero if
	// the successor begins empty.
	Source lut.LogID `msgpack:",omitempty"`
	// Retired says that the schema is being dropped.
	Retired bool `msgpack:",omitempty"`
}

// Cut is how a split divides a partition.
type Cut struct {
	// Log is the id of the right half's new Raft log.
	Log      lut.LogID
	Boundary lut.Boundary
	// LeftShare is the fraction of the bytes that the left half keeps, or zero if
	// that is not known.
	LeftShare float64
}

// Achieved reports whether the partitions of the plan's range ended up as the plan
// intended. If they did not, the plan was abandoned.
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
