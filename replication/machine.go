package replication

import (
	"errors"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// ErrRemoved comes from Machine.Apply for the entry that removes this replica.
// It is no fault: the replica applies nothing more until its host destroys it.
var ErrRemoved = errors.New("the replica has been removed")

// Position is a place in a partition's log.
type Position struct {
	Index, Term uint64
}

// Entry is one committed entry of a partition's log.
type Entry struct {
	Position
	// Now is the leader's wall clock when it made the entry, in Unix
	// nanoseconds. Operations see no other clock, so replicas stay equal.
	Now int64
	// Level is the cluster's level as the leader knew it, and picks the rules by which the entry
	// is applied. A leader whose table is behind makes entries of a lower level than the last.
	Level level.Level
	Ops   []op.Op
	// Results has an element for each operation if any caller waits for the entry.
	// Machine.Apply fills the elements in.
	Results []op.Result
}

// Machine is the state that a protocol replicates. Only Descriptor may be
// called concurrently with the other methods. An error from any of them is a
// local fault; an operation's own failure is in its result.
type Machine interface {
	Descriptor() *lut.Descriptor
	Applied() Position
	// Apply applies a prefix of entries, and returns its length. It commits their
	// effects atomically with the new position. Only the last of them can have
	// changed the descriptor, and then Descriptor returns another pointer.
	Apply(entries []Entry) (int, error)
	// Room returns how many more bytes may be written before the partition must
	// have split, and the bytes a second that may be written all the same.
	Room() (bytes, bytesPerSecond int64)
	// RefuseGrowth says why the partition must take no write that adds to it, or returns nil.
	RefuseGrowth() *kv.Error
	// CheckReconfiguration is asked before a leader proposes an op.Reconfigure, once all earlier
	// ones are applied. It says why the command must wait, or else returns the descriptor with
	// the members that the command would leave. That is nil if the members stay as they are.
	// current reports whether a member is up and takes entries as they come.
	CheckReconfiguration(o *op.Op, current func(lut.Member) bool) (next *lut.Descriptor, refusal *kv.Error)
	// Read evaluates and finishes a call that changes nothing. If it meets an
	// expired record it returns false, and the call must go through the log.
	Read(call Call, now int64) (finished bool, err error)
	// Capture returns a Raft snapshot of the applied state.
	Capture() *Snapshot
	// Restore replaces the state with a Raft snapshot whose contents are in staged. It
	// ingests them atomically with whatever else the caller has staged there.
	Restore(header *SnapshotHeader, staged *store.Staged) error
}
