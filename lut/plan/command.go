package plan

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Why an order was not obeyed.
var (
	// ErrFenced says that the plan can change the partition no more.
	ErrFenced = &kv.Error{Code: "sealed", Message: "the plan has been sealed"}
	// ErrOver says that a later plan has begun, so this one has been finished.
	ErrOver = &kv.Error{Code: "over", Message: "the plan is over"}
	// ErrNotYet says that a replica is catching up, or leadership is moving.
	ErrNotYet = &kv.Error{Code: "not_yet", Message: "the partition is not ready for the plan's next step"}
	// ErrStuck says that a host which the plan needs does not answer.
	ErrStuck = &kv.Error{Code: "stuck", Message: "a host that the plan needs does not answer"}

	// ErrFrozen is what all but its merge get from a frozen partition.
	ErrFrozen = kv.ErrUnavailable.Withf("the partition is being merged into its neighbour")
)

// Verb says what an order does. The numbers are stored.
type Verb uint8

// The verbs. An order that does not fit the partition as it is does nothing,
// and its reply shows how that is.
const (
	// Describe changes nothing.
	Describe Verb = 1
	// Reshape takes the members one step on, to View.
	Reshape Verb = 2
	// Divide splits the partition at Key, and seals both halves.
	Divide Verb = 3
	// Freeze stops the partition, for View to take it over.
	Freeze Verb = 4
	// Absorb takes over the frozen View, and seals the whole.
	Absorb Verb = 5
	// Fence ends the plan's hold on a steady partition, and thaws it.
	Fence Verb = 6
)

// Known reports whether this build knows the verb.
func (v Verb) Known() bool { return v >= Describe && v <= Fence }

// Command is one step of a plan, for the partition that owns Key.
type Command struct {
	Plan ID
	Verb Verb
	Key  []byte
	// Epoch is that of the partition, for Reshape, Freeze and Absorb.
	Epoch uint64          `msgpack:",omitempty"`
	View  *lut.Descriptor `msgpack:",omitempty"`
	Cut   *Cut            `msgpack:",omitempty"`
	// State is what Freeze replied, for Absorb.
	State []byte `msgpack:",omitempty"`
}

// Op returns the order as an operation.
func (o *Command) Op() op.Op { return op.Op{Kind: op.Reconfigure, Key: o.Key, Value: codec.Marshal(o)} }

// Reply answers an Order.
type Reply struct {
	// Views has the partition as it now is, or after Divide both halves.
	Views []lut.Descriptor
	Guard Guard
	// State is a frozen partition's own, which only a vnode reads.
	State []byte `msgpack:",omitempty"`
}

// Guard is what a partition remembers of plans.
type Guard struct {
	// Plan is the latest to have given an order.
	Plan   ID
	Fenced bool `msgpack:"Sealed"`
	// FrozenFor is the log that may take the partition over while it has the
	// epoch FrozenAt, or zero.
	FrozenFor lut.LogID
	FrozenAt  uint64
}

// Frozen reports whether the partition serves nothing but its merge.
func (g Guard) Frozen() bool { return g.FrozenFor != 0 }

// Apply returns what becomes of a partition with view d and guard g. A partition
// that has absorbed another has the first view alone, with a wider range.
func Apply(d *lut.Descriptor, g Guard, o *Command) (Reply, *kv.Error) {
	switch {
	case o.Plan < g.Plan:
		return Reply{}, ErrOver
	case o.Plan > g.Plan && g.Frozen():
		// This is a replica that its merged neighbour has yet to take in.
		return Reply{}, ErrFrozen
	case o.Plan == g.Plan && g.Fenced && o.Verb != Fence:
		return Reply{}, ErrFenced
	case o.Plan > g.Plan:
		g = Guard{Plan: o.Plan}
	}
	views, sealed := []lut.Descriptor{*d}, Guard{Plan: o.Plan, Fenced: true}
	fits := o.Epoch == d.Epoch && o.View != nil && !g.Frozen()
	switch {
	case o.Verb == Reshape && fits:
		views[0] = *o.View
	case o.Verb == Divide && d.Steady() && o.Cut != nil:
		views, g = divided(d, o.Key, o.Cut), sealed
	case o.Verb == Freeze && fits && d.Steady():
		g.FrozenFor, g.FrozenAt = o.View.Log, o.View.Epoch
	case o.Verb == Absorb && fits && bytes.Equal(d.Range.End, o.View.Range.Start) && SameHosts(d.Hosts(), o.View.Hosts()):
		views[0].Range.End, views[0].Epoch, g = o.View.Range.End, max(d.Epoch, o.View.Epoch)+1, sealed
	case o.Verb == Fence && d.Steady():
		g = sealed
	}
	return Reply{Views: views, Guard: g}, nil
}

// divided returns the halves of d, or d alone with the new kind of boundary if
// it begins at key.
func divided(d *lut.Descriptor, key []byte, cut *Cut) []lut.Descriptor {
	left := *d
	left.Epoch++
	if bytes.Equal(key, d.Range.Start) {
		left.Boundary = cut.Boundary
		return []lut.Descriptor{left}
	}
	right := left
	left.Range.End = key
	right.Log, right.Range.Start, right.Boundary = cut.Log, key, cut.Boundary
	return []lut.Descriptor{left, right}
}

// Thaw gives up the merge that has frozen d, without a manager. It seals the left
// partition, and then d unless that has been taken over.
func Thaw(d *lut.Descriptor, id ID, give func(*Command) (Reply, error)) error {
	left, err := give(&Command{Plan: id, Verb: Fence, Key: op.LastKeyBefore(d.Range.Start)})
	if err == nil && left.Guard.Fenced && bytes.Equal(left.Views[0].Range.End, d.Range.Start) {
		_, err = give(&Command{Plan: id, Verb: Fence, Key: d.Range.Start})
	}
	return err
}
