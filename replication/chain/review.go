package chain

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// Review implements replication.Protocol. The chain is the voters that answer and
// reach each other, as long as leaving out the rest loses no acknowledged write. Earlier
// voters come first, unless the chain is longer without one of them, or as long without a suspect.
func (Protocol) Review(view *replication.View, voters []replication.ReplicaStatus) replication.Assessment {
	verdict := review(view, voters, true)
	if (verdict == replication.Assessment{} || verdict.Lost) && view.Joint() {
		// One on its way out may alone have the newest writes, until it has been put behind the rest.
		verdict = review(view, voters, false)
	}
	if verdict.Chain == nil || verdict.Lost {
		return verdict
	}
	next := withReserve(&view.Chain, voters, *verdict.Chain)
	if !renews(&view.Chain, &next) {
		return replication.Assessment{} // the rest are still passing on their queues
	}
	return replication.Assessment{Chain: &next}
}

// withReserve keeps the holders that a chain is to go on without, if it could otherwise spare too few.
func withReserve(was *replication.ChainConfig, voters []replication.ReplicaStatus, next replication.ChainConfig) replication.ChainConfig {
	holders, spare := holding(was, voters)
	kept := replication.ChainConfig{Hosts: slices.Clone(next.Hosts), Acks: next.Acks}
	for i := range voters {
		switch host := voters[i].Member.Host; {
		case !slices.Contains(holders, host) || slices.Contains(next.Hosts, host):
		case voters[i].Removed:
			spare--
		default:
			kept.Hosts, kept.Reserve = append(kept.Hosts, host), kept.Reserve+1
		}
	}
	if kept.Spare = min(spare, next.Acks-1); next.Fragile() && kept.Spare > next.Spare {
		return kept
	}
	return next
}

// holding returns the hosts that have the acknowledged writes, and how many of them can go.
func holding(was *replication.ChainConfig, voters []replication.ReplicaStatus) (holders []kv.HostID, spare int) {
	if !slices.ContainsFunc(voters, func(s replication.ReplicaStatus) bool { return s.Settled }) {
		return was.Hosts, was.Spare
	}
	// Once an era has settled, an acknowledged write is on every link, or on the first ones.
	links := was.Active()
	holders = links[:min(was.Acks, len(links))]
	return holders, len(holders) - 1
}

func renews(was, next *replication.ChainConfig) bool {
	return !slices.Equal(next.Hosts, was.Hosts) || next.Reserve != was.Reserve || next.Acks != was.Acks || next.Spare > was.Spare
}

func review(view *replication.View, voters []replication.ReplicaStatus, relieve bool) replication.Assessment {
	next := choose(view, voters, 0, relieve)
	verdict := judge(view, voters, next)
	for _, host := range next.Hosts {
		other := choose(view, voters, host, relieve)
		if gain := len(other.Hosts) - len(next.Hosts); gain > 0 || gain == 0 && suspect(voters, host) {
			if v := judge(view, voters, other); !v.Lost && v != (replication.Assessment{}) {
				next, verdict = other, v
			}
		}
	}
	return verdict
}

func judge(view *replication.View, voters []replication.ReplicaStatus, next replication.ChainConfig) replication.Assessment {
	was := &view.Chain
	holders, spare := holding(was, voters)
	var dropped, awaited int
	var filled, gathered bool
	for i := range voters {
		switch s := &voters[i]; {
		case was.Excludes(s.Member.Host):
		case slices.Contains(next.Hosts, s.Member.Host):
			filled, gathered = filled || !s.Backfilling, gathered || s.Gathered
		default:
			if slices.Contains(holders, s.Member.Host) {
				dropped++
			}
			if !s.Gone(next.Acks, countStaying(voters)) {
				awaited++
			}
		}
	}
	// What a head has gathered outlasts any other link, and the links have all that a reserve has.
	unbroken := !slices.ContainsFunc(was.Active(), func(host kv.HostID) bool { return !slices.Contains(next.Hosts, host) })
	safe := filled && (dropped <= spare || gathered || unbroken)
	// A majority is needed to renew at all, so a review that has heard fewer has only been unlucky.
	hasty := len(next.Hosts) < next.Acks && 2*len(next.Hosts) < countStaying(voters)
	if (!safe || hasty) && awaited > 0 || len(next.Hosts) == 0 {
		return replication.Assessment{}
	}
	if next.Spare = min(max(spare-dropped, 0), next.Acks-1); len(was.Hosts) == 0 {
		next.Spare = next.Acks - 1
	}
	if renews(was, &next) {
		return replication.Assessment{Chain: &next, Lost: !safe}
	}
	leaving := slices.ContainsFunc(voters, func(s replication.ReplicaStatus) bool { return !s.Member.Stays() && !was.Excludes(s.Member.Host) })
	return replication.Assessment{Whole: filled, Lost: !filled, MayLeave: !leaving}
}

// choose returns the chain that the view should have without a host. A voter on its way out stays
// unless it is to be relieved, and those that take its place are filled and hold all that it has queued.
func choose(view *replication.View, voters []replication.ReplicaStatus, without kv.HostID, relieve bool) (next replication.ChainConfig) {
	var chosen []*replication.ReplicaStatus
	relieved := false
	for i := range voters { // those that stay come first
		s := &voters[i]
		reserved := slices.Contains(view.Chain.Hosts[len(view.Chain.Active()):], s.Member.Host)
		if !s.Member.Stays() && (relieved || relieve && reserved || view.Chain.Excludes(s.Member.Host)) {
			continue
		}
		apart := slices.ContainsFunc(chosen, func(o *replication.ReplicaStatus) bool { return cut(o, s.Member.Host) || cut(s, o.Member.Host) })
		if !s.Answered || apart || s.Member.Host == without {
			continue
		}
		if s.Member.Stays() {
			relieved = relieve && (relieved || len(chosen) == 0) && !s.Backfilling && s.Settled
		}
		chosen, next.Hosts = append(chosen, s), append(next.Hosts, s.Member.Host)
	}
	next.Acks = replication.Copies(view.Rules.Acks, countStaying(voters))
	return next
}

// suspect reports whether a voter is thought down by one that it thinks up. It may have stopped
// since it answered, and to leave out the other would then cost the chain two links at once.
func suspect(voters []replication.ReplicaStatus, host kv.HostID) bool {
	own := &voters[slices.IndexFunc(voters, func(s replication.ReplicaStatus) bool { return s.Member.Host == host })]
	return slices.ContainsFunc(voters, func(s replication.ReplicaStatus) bool { return cut(&s, host) && !cut(own, s.Member.Host) })
}

func cut(from *replication.ReplicaStatus, to kv.HostID) bool { return slices.Contains(from.Down, to) }

func countStaying(voters []replication.ReplicaStatus) (count int) {
	for i := range voters {
		if voters[i].Member.Stays() {
			count++
		}
	}
	return count
}
