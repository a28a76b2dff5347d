package quorum

import (
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// Review implements replication.Protocol.Review for a protocol whose writes reach a quorum of
// the given size.
//
// The old voters that have answered hold every acknowledged write if they intersect every
// possible write quorum. They have durably entered this view, so no write of an earlier view
// can still complete its quorum without one of them already holding it.
func Review(statuses []replication.ReplicaStatus, size int) replication.Assessment {
	old := tallyOf(statuses, size, lut.Member.Voted)
	next := tallyOf(statuses, size, lut.Member.Stays)
	whole := old.reliable > old.voters-old.quorum
	return replication.Assessment{
		Whole:    whole,
		Lost:     !whole && old.awaited == 0,
		MayLeave: next.answered >= next.quorum || next.awaited == 0,
	}
}

// tally counts the old voters of a view, or the new voters.
type tally struct {
	voters, quorum int
	answered       int
	// reliable counts the voters that have answered and hold every write that they have acknowledged.
	reliable int
	// awaited counts the voters that have not answered, but may yet return.
	awaited int
}

func tallyOf(statuses []replication.ReplicaStatus, size int, inSet func(lut.Member) bool) (t tally) {
	for _, s := range statuses {
		if inSet(s.Member) {
			t.voters++
		}
	}
	t.quorum = replication.Copies(size, t.voters)
	for _, s := range statuses {
		switch {
		case !inSet(s.Member):
		case s.Answered:
			t.answered++
			if !s.Backfilling || s.Newcomer {
				t.reliable++
			}
		case !s.Gone(t.quorum, t.voters):
			t.awaited++
		}
	}
	return t
}
