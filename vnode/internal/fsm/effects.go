package fsm

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/vnode/internal/intents"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Effects is what applied entries ask of the host, besides the commit of their batch.
type Effects struct {
	// Entries counts the entries that were applied.
	Entries int

	// Split and Merge are set if the last entry was one. Each needs writes of the host's own
	// in the batch, before the batch is committed.
	Split *Split
	Merge *Merge
	// KeepState asks the host to keep the state as the last entry leaves it, for a checkpoint.
	KeepState bool

	// Changes is for the change buffer. Changes up to Unbuffered may be missing from it.
	Changes    []op.Change
	Unbuffered kv.Version
	// Unlocked has the keys whose intents were removed.
	Unlocked [][]byte
	// Expiring has the items that were stored in the index of expiries. Their keys are not copies.
	// An item has the time zero if the expiry threshold covers its record already.
	Expiring []records.Expiry
	// ExpiredUpTo is the latest time to which the expiry threshold was raised, or zero.
	ExpiredUpTo int64
	// Removed says that some record was removed.
	Removed bool
	// RemovedBytes is the size of the records that were removed one by one, and Cleared has the
	// ranges whose records were removed without being read. Their keys are not copies.
	RemovedBytes int64
	Cleared      []kv.Range

	// Deltas has the zero partition's changes to the lookup table.
	Deltas []*lut.Delta
	// PlansChanged says that the zero partition has recorded or finished a plan.
	PlansChanged bool

	// Events has the rarer things that the entries met, for the debug log. The fault runs
	// count them, to show that they reach these paths.
	Events []string
}

// Split asks the host to make its replica of a split's right half.
type Split struct {
	Right *lut.Descriptor
	// State is the right half's first state.
	State records.State
	// Intents has the right half's intents and transaction records.
	Intents intents.Table
	// LeftShare estimates which part of the bytes has stayed in the left half.
	LeftShare float64
}

// Partition returns the right half as it begins.
func (s *Split) Partition() Partition {
	return Partition{Descriptor: s.Right, State: s.State, Intents: s.Intents}
}

// Merge asks the host to remove its replica of a merge's right half, and to keep the records.
// The host must join that replica's table of intents to the partition's.
type Merge struct {
	Right *lut.Descriptor
	// Guard is that of the frozen right half. The host's replica must have the same.
	Guard plan.Guard
	// Changes up to Unbuffered may be missing from the right half's change buffer.
	Unbuffered kv.Version
}
