package replication

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// ViewState is the part of a view that exists only for partitions in the data plane. It
// changes only through the partition's Raft log.
type ViewState struct {
	// Number is the view number. It rises with every change to the view.
	Number uint64
	// ClosedTimestamp is the version at or below which no write begins any more.
	ClosedTimestamp kv.Version `msgpack:"Fence"`
	// GCThreshold is the version up to which every voter has merged every other voter's
	// cells. Tombstones at or below it may be removed.
	GCThreshold kv.Version `msgpack:"Floor"`
	// Chain is zero unless the schema uses chain replication.
	Chain ChainConfig `msgpack:"Lineup"`
}

// ViewChange is the value of an op.NextView. It starts the next view, provided that Number
// is still the current view's. A field that is zero keeps its current value.
type ViewChange = ViewState

// View is what a replica knows of its partition. Data messages pass only between replicas
// with the same view number.
type View struct {
	*lut.Descriptor
	ViewState
	// Self is this replica.
	Self lut.Member
	// LoadID is a random number, drawn anew each time that the replica is loaded or its
	// range gains keys.
	LoadID uint64
	// LostState says that the replica is backfilling and was loaded in this view. It may
	// have acknowledged writes in this view that it no longer holds, so its backfill cannot
	// complete before the next view.
	LostState bool
}

// Voters returns the members that hold data, which is all but the learners, in their order.
func (v *View) Voters() []lut.Member {
	return slices.DeleteFunc(slices.Clone(v.Members), func(m lut.Member) bool { return m.Role == lut.Learner })
}
