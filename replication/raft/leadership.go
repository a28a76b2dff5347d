package raft

import (
	"sync/atomic"

	etcd "go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/tracker"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// How long a leader waits before it tries to transfer its leadership.
const (
	ticksAfterElection = 10
	// A member that has yet to apply a new descriptor would ignore the call to take over.
	ticksAfterDescriptorChange = 2
	ticksAfterFailedTransfer   = 50
)

// leadership knows whether this replica leads, and transfers leadership to a member that should
// lead instead: the preferred member, or any member if this replica or its host is leaving.
//
// Its term follows the library's state with a delay: Group.advance ends a leadership only after
// it has applied what was committed, unless the turn has used up maxReadiesPerTurn. Within that
// delay leads is true and stillLeads is false.
type leadership struct {
	replica     *replica
	log         *diskLog
	hostLeaving *atomic.Bool

	// term is the term in which this replica leads, or zero.
	term uint64
	// transferAt is the tick from which a transfer may be tried.
	transferAt int
	// highestAck is the last entry that any follower has acknowledged.
	highestAck uint64
	// published is the host that this replica takes to lead, or zero.
	published atomic.Uint32
}

// Status is what a leader knows of its group.
type Status struct {
	Term uint64
	// Serving says that a majority is up and has accepted this leader.
	Serving bool
	// Current lists the hosts whose voters are up and take entries as they come. Voters on
	// their way in do not count yet.
	Current []kv.HostID
}

func (l *leadership) leads() bool { return l.term != 0 }

// stillLeads reports whether the library, too, has this replica as the leader of l.term.
func (l *leadership) stillLeads(status *etcd.BasicStatus) bool {
	return status.RaftState == etcd.StateLeader && status.GetTerm() == l.term
}

// established reports whether this replica leads and has applied an entry of its own term.
// Until then, a leader may not know all that is committed, nor who its voters are.
func (l *leadership) established() bool {
	return l.leads() && l.replica.machine.Applied().Term == l.term
}

func (l *leadership) begin(term uint64) {
	l.term = term
	l.highestAck = 0
	l.transferAt = l.replica.ticks + ticksAfterElection
}

func (l *leadership) end() { l.term = 0 }

func (l *leadership) publishLeader(host kv.HostID) {
	old := kv.HostID(l.published.Swap(uint32(host)))
	if notify := l.replica.host.LeaderChanged; old != host && notify != nil {
		notify(l.replica.logID)
	}
}

// leaderHost may be called by any goroutine.
func (l *leadership) leaderHost() kv.HostID { return kv.HostID(l.published.Load()) }

func (l *leadership) noteDescriptorChanged() {
	l.transferAt = l.replica.ticks + ticksAfterDescriptorChange
}

// transferIfHostLeaving starts a transfer without the usual wait, if the host is about to stop.
func (l *leadership) transferIfHostLeaving() {
	if l.hostLeaving.Load() {
		l.transferAt = l.replica.ticks
		l.maybeTransfer()
	}
}

// maybeTransfer starts a transfer if one is due and some member should lead instead.
func (l *leadership) maybeTransfer() {
	if l.replica.ticks < l.transferAt {
		return
	}
	target, ok := l.transferTarget()
	if !ok {
		return
	}
	wait := ticksAfterFailedTransfer
	if l.leaving() {
		wait = electionTicks // as soon as the library has given up this transfer
	}
	l.transferAt = l.replica.ticks + wait
	l.replica.node.TransferLeader(uint64(target.Replica))
}

// transferTarget returns the member that should lead in place of this replica: the preferred
// member, or, while this replica is leaving, any member that stays.
func (l *leadership) transferTarget() (lut.Member, bool) {
	members := l.replica.descriptor().Members
	peers := l.replica.host.Peers
	if !l.leaving() {
		preferred := members[0]
		return preferred, preferred.Replica != l.replica.id && peers.MayLead(preferred.Host) && l.current(preferred)
	}
	// A host that has been up for a while is better than a host that has just come back.
	for _, hostFits := range []func(kv.HostID) bool{peers.MayLead, peers.Staying} {
		for _, member := range members {
			otherVoter := member.Replica != l.replica.id && member.Stays()
			if otherVoter && hostFits(member.Host) && l.current(member) {
				return member, true
			}
		}
	}
	return lut.Member{}, false
}

// leaving reports whether this replica is being removed, or its host is about to stop.
func (l *leadership) leaving() bool {
	self, _ := l.replica.descriptor().Member(l.replica.id)
	return !self.Stays() || l.hostLeaving.Load()
}

// current reports whether a member is this replica, or is up and keeps up.
func (l *leadership) current(member lut.Member) bool {
	if member.Replica == l.replica.id {
		return true
	}
	return l.replica.up(member.Host) && l.keepsUp(member)
}

// keepsUp reports whether a member takes entries as they come. Writes wait during a transfer of
// leadership, so its target must have little to catch up on.
func (l *leadership) keepsUp(member lut.Member) bool {
	progress := l.replica.progress(member.Replica)
	return progress.State == tracker.StateReplicate && l.log.bytesAfter(progress.Match) < maxInflightBytes
}

func (l *leadership) status() Status {
	status := Status{Term: l.term, Serving: l.established() && l.replica.quorumUp()}
	for _, member := range l.replica.descriptor().Members {
		if member.Voted() && l.current(member) {
			status.Current = append(status.Current, member.Host)
		}
	}
	return status
}
