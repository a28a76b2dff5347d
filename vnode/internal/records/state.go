package records

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
)

// State is a partition's replicated state, apart from its descriptor and what lies in its Spans.
// It is written with every batch of entries.
type State struct {
	Applied replication.Position
	// Clock is the last version given out. It is a hybrid logical clock, which follows
	// the leaders' wall clocks forward but never back.
	Clock kv.Version
	// Retired says that the schema is being dropped.
	Retired bool

	Dedup DedupState
	Sweep SweepState
	Watch WatchState
	Size  Size

	// AbortWatermark is the lowest start timestamp with which a transaction may still commit here.
	AbortWatermark kv.Version
	// LastRemoval is the version at which a record was last removed.
	LastRemoval kv.Version

	// ExpiryThreshold is the time up to which expiries are final although their records may still be
	// stored. It is zero at level 1.
	ExpiryThreshold Threshold

	// Guard is what the partition remembers of plans.
	Guard plan.Guard
	// View is zero unless the partition's data is in the data plane.
	View replication.ViewState
}

// InDataPlane reports whether the partition's data goes through the data plane, and not its log.
func (s *State) InDataPlane() bool { return s.View.Number != 0 }

// DedupState is the clock by which deduplication records are dated, and how far they have been
// deleted. All times are in Unix nanoseconds.
type DedupState struct {
	// WallTime is the leader's time in the last entry.
	WallTime int64
	// Offset is how far the deduplication clock is ahead of WallTime.
	Offset int64
	// Threshold is later than the first try of every write whose record has been deleted.
	Threshold int64
	// Transfer is nil unless a transfer is under way, which it never is at level 1.
	Transfer *DedupTransfer
}

// DedupTransfer is how far the slots' deduplication records have been transferred between the first
// keys of the two halves of a split or a merge. It is never changed, only replaced.
type DedupTransfer struct {
	Kind DedupTransferKind
	// RightStart is the first key of the right half.
	RightStart []byte
	// Next is the first slot that is still to be transferred.
	Next op.RequestSlot
}

// DedupTransferKind says which way the records go.
type DedupTransferKind byte

// The kinds. The numbers are stored, and zero stands for no transfer.
const (
	// CopyBeforeSplit copies the records to the right half.
	CopyBeforeSplit DedupTransferKind = 1
	// MoveAfterMerge moves the right half's records to the left half.
	MoveAfterMerge DedupTransferKind = 2
)

// SweepState schedules the removal of old deduplication records, and at level 1 of expired records.
type SweepState struct {
	// Due is the earliest time at which a sweep may find something, or zero for never.
	Due int64
	// Cursor is empty unless a pass is under way.
	Cursor SweepCursor
}

// Size is a partition's estimate of the bytes in its users' keys and values.
//
// An exact count would make every put read first, to learn what it overwrites. So the estimate
// may run high, and the leader corrects it from time to time by a scan outside the log.
type Size struct {
	Bytes int64
	// MaxExcess is the bytes of the puts that may have been overwrites. Unless the estimate is Rough,
	// that is the most by which Bytes is too high, if no put has made its record smaller.
	MaxExcess int64
	// Rough says that Bytes may be off by any amount, either way.
	Rough bool
	// Revision rises with each correction, and whenever the estimate is made anew. So a
	// correction applies only once, and only to the estimate that it was made for.
	Revision uint64
}

// WatchMode is what a partition records for watchers. Until a watcher comes, writes pay nothing.
type WatchMode byte

// The modes. The numbers are stored.
const (
	Unwatched WatchMode = 0
	// Resumable leaves a tombstone for each record that is removed.
	Resumable WatchMode = 1
	// Followed also keeps a change buffer.
	Followed WatchMode = 2
)

// WatchState is the replicated state that watches need.
type WatchState struct {
	Mode WatchMode
	// LastWatch is the partition's clock at the last op.Watch. It is zero if no watcher has
	// seen this history of the keys.
	LastWatch kv.Version
	// GCThreshold is the version up to which a removal may have no tombstone.
	GCThreshold Threshold
	// No tombstone is older than OldestTombstone, or newer than NewestTombstone. Both are zero
	// if there is none.
	OldestTombstone, NewestTombstone kv.Version
	// Generation is the id of the last log that began with some of these keys after writes may have been
	// lost. Logs' ids rise, so a watcher need only remember the highest that it has seen.
	Generation lut.LogID
}
