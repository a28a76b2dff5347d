package chain

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// Review implements replication.Protocol. It decides the next chain configuration:
//
//  1. chooseChain picks the voters that have answered and can reach each other, preferring
//     those that come first in the view.
//  2. bestChain tries the same without each of those voters in turn. It takes the alternative
//     if that is longer, or equally long without a suspect.
//  3. assess checks that leaving out the other voters loses no acknowledged write. If it
//     might, the review waits for them, unless none of them is expected to return.
//  4. withReserve puts voters that may hold acknowledged writes in reserve, where the chain
//     would otherwise tolerate fewer failures.
func (Protocol) Review(view *replication.View, voters []replication.ReplicaStatus) replication.Assessment {
	assessment := bestChain(view, voters, true)
	undecided := assessment == replication.Assessment{}
	if (undecided || assessment.Lost) && view.Joint() {
		// An outgoing voter may be the only one with the newest writes. Keep it in the chain,
		// behind the voters that stay, until they have those writes too.
		assessment = bestChain(view, voters, false)
	}
	if assessment.Chain == nil || assessment.Lost {
		return assessment
	}
	next := withReserve(&view.Chain, voters, *assessment.Chain)
	if !needsNewView(&view.Chain, &next) {
		return replication.Assessment{} // the links are still passing on their queues
	}
	return replication.Assessment{Chain: &next}
}

// withReserve returns next with a reserve of the voters that it leaves out although they may
// hold acknowledged writes. It returns next unchanged if a reserve would add no safety.
func withReserve(was *replication.ChainConfig, voters []replication.ReplicaStatus, next replication.ChainConfig) replication.ChainConfig {
	holders, spare := holdersOf(was, voters)
	kept := replication.ChainConfig{Hosts: slices.Clone(next.Hosts), Acks: next.Acks}
	for i := range voters {
		switch host := voters[i].Member.Host; {
		case !slices.Contains(holders, host) || slices.Contains(next.Hosts, host):
		case voters[i].Removed:
			spare--
		default:
			kept.Hosts = append(kept.Hosts, host)
			kept.Reserve++
		}
	}
	kept.Spare = min(spare, next.Acks-1)
	if next.Fragile() && kept.Spare > next.Spare {
		return kept
	}
	return next
}

// holdersOf returns the hosts that hold the acknowledged writes, and how many of those hosts
// can be lost without losing a write.
func holdersOf(was *replication.ChainConfig, voters []replication.ReplicaStatus) (holders []kv.HostID, spare int) {
	if !slices.ContainsFunc(voters, func(s replication.ReplicaStatus) bool { return s.Settled }) {
		return was.Hosts, was.Spare
	}
	// Once a view has settled, every acknowledged write is on at least the first Acks links.
	links := was.Active()
	holders = links[:min(was.Acks, len(links))]
	return holders, len(holders) - 1
}

// needsNewView reports whether next differs from was by enough to be worth a view change.
func needsNewView(was, next *replication.ChainConfig) bool {
	sameLinks := slices.Equal(next.Hosts, was.Hosts) && next.Reserve == was.Reserve
	return !sameLinks || next.Acks != was.Acks || next.Spare > was.Spare
}

// bestChain assesses the best chain that the voters can form. dropOutgoing is as in chooseChain.
func bestChain(view *replication.View, voters []replication.ReplicaStatus, dropOutgoing bool) replication.Assessment {
	best := chooseChain(view, voters, 0, dropOutgoing)
	assessment := assess(view, voters, best)
	for _, host := range best.Hosts {
		other := chooseChain(view, voters, host, dropOutgoing)
		gain := len(other.Hosts) - len(best.Hosts)
		better := gain > 0 || gain == 0 && suspect(voters, host)
		if !better {
			continue
		}
		if a := assess(view, voters, other); !a.Lost && a != (replication.Assessment{}) {
			best = other
			assessment = a
		}
	}
	return assessment
}

// assess decides whether the view may change to the configuration next. If next is the current
// configuration, it says what repair may do instead.
func assess(view *replication.View, voters []replication.ReplicaStatus, next replication.ChainConfig) replication.Assessment {
	was := &view.Chain
	holders, spare := holdersOf(was, voters)
	// Of the voters that next leaves out, dropped counts the holders of acknowledged writes,
	// and awaited counts those that may yet return.
	var dropped, awaited int
	var anyInSync, gathered bool
	for i := range voters {
		switch s := &voters[i]; {
		case was.Excludes(s.Member.Host):
		case slices.Contains(next.Hosts, s.Member.Host):
			anyInSync = anyInSync || !s.Backfilling
			gathered = gathered || s.Gathered
		default:
			if slices.Contains(holders, s.Member.Host) {
				dropped++
			}
			if !s.Gone(next.Acks, countStaying(voters)) {
				awaited++
			}
		}
	}
	// Stable writes survive on any link that is in sync. Queued writes survive if few enough
	// holders are dropped, if a head that has gathered every queue remains, or if every link
	// remains: between them the links have everything that a reserve has.
	allLinksRemain := !slices.ContainsFunc(was.Active(), func(host kv.HostID) bool { return !slices.Contains(next.Hosts, host) })
	queuesSurvive := dropped <= spare || gathered || allLinksRemain
	safe := anyInSync && queuesSurvive
	// A view change needs a Raft majority. If it could commit, a review that has heard from
	// fewer voters was only unlucky, and must not shrink the chain below Acks.
	premature := len(next.Hosts) < next.Acks && 2*len(next.Hosts) < countStaying(voters)
	mustWait := (!safe || premature) && awaited > 0
	if mustWait || len(next.Hosts) == 0 {
		return replication.Assessment{}
	}
	next.Spare = min(max(spare-dropped, 0), next.Acks-1)
	if len(was.Hosts) == 0 {
		next.Spare = next.Acks - 1 // the first chain has no earlier writes to lose
	}
	if needsNewView(was, &next) {
		return replication.Assessment{Chain: &next, Lost: !safe}
	}
	hasOutgoing := slices.ContainsFunc(voters, func(s replication.ReplicaStatus) bool {
		return !s.Member.Stays() && !was.Excludes(s.Member.Host)
	})
	return replication.Assessment{Whole: anyInSync, Lost: !anyInSync, MayLeave: !hasOutgoing}
}
