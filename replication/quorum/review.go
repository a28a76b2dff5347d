package quorum

import (
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// Review implements replication.Protocol, for writes that reach a quorum of a size.
//
// The old voters that have answered must meet every such quorum. They have entered
// this era, so no write of an earlier one can still reach its own.
func Review(standings []replication.ReplicaStatus, size int) replication.Assessment {
	old, next := count(standings, size, lut.Member.Voted), count(standings, size, lut.Member.Stays)
	whole := old.sure > old.voters-old.copies
	return replication.Assessment{Whole: whole, Lost: !whole && old.awaited == 0, MayLeave: next.answered >= next.copies || next.awaited == 0}
}

type counts struct {
	voters, copies          int
	answered, sure, awaited int
}

func count(standings []replication.ReplicaStatus, size int, votes func(lut.Member) bool) (c counts) {
	for _, s := range standings {
		if votes(s.Member) {
			c.voters++
		}
	}
	c.copies = replication.Copies(size, c.voters)
	for _, s := range standings {
		switch {
		case !votes(s.Member):
		case s.Answered:
			if c.answered++; !s.Backfilling || s.Newcomer {
				c.sure++
			}
		case !s.Gone(c.copies, c.voters):
			c.awaited++
		}
	}
	return c
}
