package raft

import (
	"slices"

	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	// A replica that has reason to think there is no leader does not wait for
	// an election timeout. It stands a few times, in turn with the others.
	// PreVote makes that harmless when it is wrong.
	eagerCampaigns = 5
	campaignTicks  = 4
	rankTicks      = 2

	// settleTicks is how long a new leader keeps its place, and handOverTicks
	// how long after a transfer that failed.
	settleTicks   = 10
	handOverTicks = 50
)

// leadership is what a replica knows of who leads, and does about it.
type leadership struct {
	// leadTerm is the term in which this replica leads, or zero.
	leadTerm uint64

	campaignsLeft, campaignAt int
	campaignTerm              uint64
	handOverAt                int
	strangers                 map[lut.ReplicaID]kv.HostID
}

func (g *Group) leads() bool { return g.leadTerm != 0 }

func (g *Group) stillLeads(status *etcd.BasicStatus) bool {
	return status.RaftState == etcd.StateLeader && status.GetTerm() == g.leadTerm
}

func (g *Group) hostOf(replica uint64) (kv.HostID, bool) {
	if member, ok := g.machine.Descriptor().Member(lut.ReplicaID(replica)); ok {
		return member.Host, true
	}
	host, ok := g.strangers[lut.ReplicaID(replica)]
	return host, ok
}

// noteSender remembers where to answer a member that this replica has yet to
// learn of from the log. It may well be the leader.
func (g *Group) noteSender(replica lut.ReplicaID, host kv.HostID) {
	if replica < g.machine.Descriptor().NextReplica {
		return
	}
	if g.strangers == nil || len(g.strangers) > 2*kv.MaxReplicas {
		g.strangers = map[lut.ReplicaID]kv.HostID{}
	}
	g.strangers[replica] = host
}

// noteLeader brings the group's own view in line with the library's.
func (g *Group) noteLeader(status *etcd.BasicStatus) {
	if g.stillLeads(status) {
		return
	}
	host, _ := g.hostOf(status.Lead)
	g.leaderHost.Store(uint32(host))
	if g.leads() || status.RaftState != etcd.StateLeader {
		g.leadTerm = 0
		g.abandonCalls()
	}
	if status.RaftState == etcd.StateLeader {
		g.leadTerm, g.handOverAt, g.busyAt = status.GetTerm(), g.ticks+settleTicks, g.ticks
		g.post(func(in *inbox) { in.unfinished = true }) // for the calls that came early
	}
}

func (g *Group) noteCaughtUp() {
	applied := g.machine.Applied()
	if !g.caughtUp.Load() && (applied.Term == g.leadTerm || g.leaderCommit != 0 && applied.Index >= g.leaderCommit) {
		g.caughtUp.Store(true)
	}
}

// learnCommit lets a replica with no leader take another's word that an entry of
// its log is committed, and reports whether it has. One that has lost power may
// have forgotten that it left a joint view. It would then need the vote of a
// former member, which refuses if its own log is longer, and cannot stand itself.
func (g *Group) learnCommit(m *Message) bool {
	// Learning ends a campaign, which must be left alone while it may be won.
	status := g.node.BasicStatus()
	if m.raft == nil || status.RaftState == etcd.StateCandidate || m.is(pb.MsgPreVoteResp) && !m.raft.GetReject() {
		return false
	}
	term, err := g.log.Term(m.applied.Index)
	if err != nil || term != m.applied.Term || m.applied.Index <= status.GetCommit() || status.Lead != 0 || g.node.HasReady() {
		return false
	}
	// The library takes a commit index only from a leader.
	g.tell("learned of a commit from a voter")
	g.step(&pb.Message{Type: pb.MsgHeartbeat.Enum(), From: m.raft.From, To: m.raft.To, Term: new(status.GetTerm()), Commit: &m.applied.Index})
	if _ = g.node.ForgetLeader(); status.RaftState == etcd.StatePreCandidate {
		g.campaignsLeft, g.campaignAt, g.campaignTerm = max(g.campaignsLeft, 1), g.ticks+1, status.GetTerm()
	}
	return true
}

// reviewLeader acts on a start, or on a change in some host's health.
func (g *Group) reviewLeader(eager bool) {
	status := g.node.BasicStatus()
	if g.stillLeads(&status) {
		if g.scheduler.leaving.Load() {
			g.handOverAt = g.ticks
			g.maybeHandOver()
		}
		return
	}
	if leader, ok := g.hostOf(status.Lead); ok && g.up(leader) {
		return
	}
	rank := g.rank()
	if eager {
		rank = 0
	}
	if status.Lead == 0 && rank > 0 {
		return // after a start, the preferred replica gets the first chance
	}
	_ = g.node.ForgetLeader()
	g.campaignsLeft, g.campaignAt, g.campaignTerm = eagerCampaigns, g.ticks+rank*rankTicks, status.GetTerm()
	g.maybeCampaign()
}

func (g *Group) up(host kv.HostID) bool { return g.scheduler.Up(g.machine.Descriptor(), host) }

// rank counts the members that are up and preferred to this one.
func (g *Group) rank() int {
	rank := 0
	for _, member := range g.machine.Descriptor().Members {
		if member.Replica == g.self {
			break
		}
		if g.up(member.Host) && member.Role != lut.Learner {
			rank++
		}
	}
	return rank
}

func (g *Group) maybeCampaign() {
	if g.campaignsLeft == 0 || g.ticks < g.campaignAt {
		return
	}
	if status := g.node.BasicStatus(); status.Lead != 0 || status.GetTerm() != g.campaignTerm {
		g.campaignsLeft = 0
		return
	}
	g.campaignsLeft, g.campaignAt = g.campaignsLeft-1, g.ticks+campaignTicks
	_ = g.node.Campaign()
}

// successor returns the member that should lead in place of this one: the
// preferred one, or any that stays while this one is on its way out.
func (g *Group) successor() (lut.Member, bool) {
	members := g.machine.Descriptor().Members
	if !g.departs() {
		return members[0], members[0].Replica != g.self && g.scheduler.Peers.MayLead(members[0].Host) && g.current(members[0])
	}
	for _, fit := range []func(kv.HostID) bool{g.scheduler.Peers.MayLead, g.scheduler.Peers.Staying} {
		if i := slices.IndexFunc(members, func(m lut.Member) bool { return m.Replica != g.self && m.Stays() && fit(m.Host) && g.current(m) }); i >= 0 {
			return members[i], true
		}
	}
	return lut.Member{}, false
}

func (g *Group) departs() bool {
	self, _ := g.machine.Descriptor().Member(g.self)
	return !self.Stays() || g.scheduler.leaving.Load()
}

// current reports whether a member is this one, or is up and following.
func (g *Group) current(member lut.Member) bool {
	return member.Replica == g.self || g.up(member.Host) && g.following(member)
}

// following reports whether a member takes entries as they come. Writes wait
// during a transfer, so it must have little to catch up on.
func (g *Group) following(member lut.Member) bool {
	progress := g.progress(member.Replica)
	return progress.State == tracker.StateReplicate && g.log.bytes()-g.log.bytesThrough(progress.Match) < maxInflightBytes
}

func (g *Group) progress(replica lut.ReplicaID) (found tracker.Progress) {
	g.node.WithProgress(func(id uint64, _ etcd.ProgressType, progress tracker.Progress) {
		if id == uint64(replica) {
			found = progress
		}
	})
	return found
}

func (g *Group) maybeHandOver() {
	if g.ticks < g.handOverAt {
		return
	}
	if to, ok := g.successor(); ok {
		g.handOverAt = g.ticks + handOverTicks
		if g.departs() {
			g.handOverAt = g.ticks + electionTicks
		}
		g.node.TransferLeader(uint64(to.Replica))
	}
}

func (g *Group) handingOver() (busy bool) {
	g.locked(func() error {
		if g.leads() {
			_, busy = g.successor()
		}
		return nil
	})
	return busy
}

// Status is a leader's view of its group.
type Status struct {
	Term uint64
	// Serving says that a majority is up and has accepted this leader.
	Serving bool
	// Current lists the hosts whose voters are up and take entries as they come. Those
	// on their way in do not count yet.
	Current []kv.HostID
}

// Status returns the group's status if this replica leads.
func (g *Group) Status() (status Status, leads bool) {
	g.locked(func() error {
		if leads = g.leads(); !leads {
			return nil
		}
		d := g.machine.Descriptor()
		for _, member := range d.Members {
			if member.Voted() && g.current(member) {
				status.Current = append(status.Current, member.Host)
			}
		}
		status.Term = g.leadTerm
		status.Serving = g.machine.Applied().Term == g.leadTerm && d.Quorum(func(m lut.Member) bool { return g.up(m.Host) })
		return nil
	})
	return status, leads
}
