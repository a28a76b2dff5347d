package chain

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// chooseChain returns a chain of voters that have answered and can reach each other, leaving
// out the host without. With dropOutgoing it also leaves out an outgoing voter that is in reserve,
// or that has been replaced: the voters that stay are in sync and hold all that it has queued.
func chooseChain(view *replication.View, voters []replication.ReplicaStatus, without kv.HostID, dropOutgoing bool) (next replication.ChainConfig) {
	var chosen []*replication.ReplicaStatus
	reserve := view.Chain.Hosts[len(view.Chain.Active()):]
	replaced := false
	for i := range voters { // the voters that stay come first
		s := &voters[i]
		host := s.Member.Host
		dispensable := replaced || dropOutgoing && slices.Contains(reserve, host)
		if !s.Member.Stays() && (dispensable || view.Chain.Excludes(host)) {
			continue
		}
		disconnected := slices.ContainsFunc(chosen, func(other *replication.ReplicaStatus) bool {
			return seesDown(other, host) || seesDown(s, other.Member.Host)
		})
		if !s.Answered || disconnected || host == without {
			continue
		}
		if s.Member.Stays() {
			readySoFar := replaced || len(chosen) == 0
			ready := !s.Backfilling && s.Settled
			replaced = dropOutgoing && readySoFar && ready
		}
		chosen = append(chosen, s)
		next.Hosts = append(next.Hosts, host)
	}
	next.Acks = replication.Copies(view.Rules.Acks, countStaying(voters))
	return next
}

// suspect reports whether a host is seen as down by a voter that the host itself sees as up.
// The host may have stopped since it answered. Leaving out the other voter instead would then
// cost the chain two links at once.
func suspect(voters []replication.ReplicaStatus, host kv.HostID) bool {
	own := &voters[slices.IndexFunc(voters, func(s replication.ReplicaStatus) bool { return s.Member.Host == host })]
	return slices.ContainsFunc(voters, func(s replication.ReplicaStatus) bool { return seesDown(&s, host) && !seesDown(own, s.Member.Host) })
}

func seesDown(from *replication.ReplicaStatus, to kv.HostID) bool {
	return slices.Contains(from.Down, to)
}

func countStaying(voters []replication.ReplicaStatus) (count int) {
	for i := range voters {
		if voters[i].Member.Stays() {
			count++
		}
	}
	return count
}
