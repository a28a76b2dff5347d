package plan

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// The reasons why a command was not applied. Some are stored as results, so their codes and
// messages must not change.
var (
	// ErrFenced says that the plan has been fenced, and can no longer change the partition.
	ErrFenced = &kv.Error{Code: "sealed", Message: "the plan has been sealed"}
	// ErrOver says that a later plan has begun, so the command's plan has ended.
	ErrOver = &kv.Error{Code: "over", Message: "the plan is over"}
	// ErrNotYet says that a replica is catching up, or leadership is moving.
	ErrNotYet = &kv.Error{Code: "not_yet", Message: "the partition is not ready for the plan's next step"}
	// ErrStuck says that a host which the plan needs does not answer.
	ErrStuck = &kv.Error{Code: "stuck", Message: "a host that the plan needs does not answer"}

	// ErrFrozen is a frozen partition's answer to everything but its own merge.
	ErrFrozen = kv.ErrUnavailable.Withf("the partition is being merged into its neighbour")
)

// Verb says what a command does. The numbers are stored.
type Verb uint8

// The verbs. A command that does not fit the partition's current state changes nothing, and
// its reply shows that state.
const (
	// Describe only returns the partition's descriptor.
	Describe Verb = 1
	// Reshape replaces the descriptor with Descriptor, whose members differ by one step.
	Reshape Verb = 2
	// Divide splits the partition at Key, and fences both halves.
	Divide Verb = 3
	// Freeze stops the partition, so that its left neighbour Descriptor can absorb it.
	Freeze Verb = 4
	// Absorb takes over the frozen right neighbour Descriptor, and fences the merged partition.
	Absorb Verb = 5
	// Fence closes a partition to the plan's further commands, and thaws it if it is frozen.
	// It does nothing while a change of members is under way.
	Fence Verb = 6
)

// Known reports whether this build knows the verb.
func (v Verb) Known() bool { return v >= Describe && v <= Fence }

// Command is a reconfiguration command: one step of a plan, for the partition that owns Key.
type Command struct {
	Plan ID
	Verb Verb
	Key  []byte
	// Epoch is the epoch that the partition must have, for Reshape, Freeze and Absorb.
	Epoch      uint64          `msgpack:",omitempty"`
	Descriptor *lut.Descriptor `msgpack:"View,omitempty"`
	Cut        *Cut            `msgpack:",omitempty"`
	// State is what Freeze replied, for Absorb.
	State []byte `msgpack:",omitempty"`
}

// Op returns the command as an operation.
func (c *Command) Op() op.Op { return op.Op{Kind: op.Reconfigure, Key: c.Key, Value: codec.Marshal(c)} }

// Reply answers a Command.
type Reply struct {
	// Descriptors holds the partition's descriptor after the command, or after Divide those of both halves.
	Descriptors []lut.Descriptor `msgpack:"Views"`
	Guard       Guard
	// State is the encoded state of a frozen partition. Only a vnode decodes it.
	State []byte `msgpack:",omitempty"`
	// Unfinished says that the partition has deduplication records left to transfer, and that the
	// plan must send another command. A Divide, a Freeze or an Absorb that has to wait for the
	// transfer changes nothing. It is never set at level 1.
	Unfinished bool `msgpack:",omitempty"`
}

// Thaw abandons the merge that has frozen d, without a manager. It fences the left partition
// first, and then d, unless the left partition turns out to have absorbed d.
func Thaw(d *lut.Descriptor, id ID, send func(*Command) (Reply, error)) error {
	left, err := send(&Command{Plan: id, Verb: Fence, Key: op.LastKeyBefore(d.Range.Start)})
	if err == nil && left.Guard.Fenced && bytes.Equal(left.Descriptors[0].Range.End, d.Range.Start) {
		_, err = send(&Command{Plan: id, Verb: Fence, Key: d.Range.Start})
	}
	return err
}
