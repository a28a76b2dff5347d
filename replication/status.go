package replication

import (
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// ReplicaStatus is the state of one voter in one view, as the reviewing replica sees it.
type ReplicaStatus struct {
	Member lut.Member
	// Dead and Removed are what the lookup table says of the voter's host. An in-memory
	// member whose host has restarted counts as removed.
	Dead, Removed bool
	// Answered says that the voter has durably entered this view. If it is false, all the
	// fields below are zero.
	Answered bool
	// Backfilling says that the voter may lack acknowledged writes.
	Backfilling bool `msgpack:"Blank"`
	// LostState is the voter's View.LostState.
	LostState bool `msgpack:"Forgot"`
	// Newcomer says that the voter is backfilling only because it joined late. It still
	// holds every write that it has acknowledged itself.
	Newcomer bool
	// LoadID is the voter's View.LoadID.
	LoadID uint64 `msgpack:"Incarnation"`
	// Alerted says that the voter may have missed a write, or has seen another voter miss one.
	Alerted bool
	// Down lists the hosts of the view that the voter cannot reach.
	Down []kv.HostID
	// Settled says that no write of an earlier view is still pending at the voter. Only a
	// chain has pending writes, so the other protocols always set it.
	Settled bool
	// Gathered says that the voter is a chain's head, and has collected every link's queue.
	Gathered bool
}

// Gone reports whether to stop waiting for the voter, where a write needs copies of voters.
// A removed host never returns. A dead host may, so it is given up only if the user has
// accepted the risk of loss by asking for fewer copies than a majority.
func (s *ReplicaStatus) Gone(copies, voters int) bool {
	return s.Removed || s.Dead && 2*copies <= voters
}

// Assessment is the result of Protocol.Review. The zero value means: wait, and review again.
type Assessment struct {
	// Chain, if set, must replace the view's chain configuration before anything else is done.
	Chain *ChainConfig
	// Whole says that the voters that answered hold every acknowledged write between them.
	Whole bool
	// Lost says that they may not, and that no other voter is worth waiting for.
	Lost bool
	// MayLeave says that a joint configuration may end once the voters that answered are in sync.
	MayLeave bool
}
