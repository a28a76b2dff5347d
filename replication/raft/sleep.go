package raft

import (
	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/lut"
)

// idleTicks is how long after its last call a leader stays awake.
const idleTicks = 3

func (g *Group) wake() {
	if g.asleep {
		g.asleep, g.busyAt = false, g.ticks
		g.scheduler.setAwake(g, true)
	}
}

func (g *Group) sleep() {
	if !g.asleep {
		g.asleep = true
		if len(g.confirming)+len(g.unconfirmed) == 0 {
			g.confirming, g.unconfirmed = nil, nil // they keep the room of the largest round
		}
		g.scheduler.setAwake(g, g.besideBusy)
	}
}

// maybeSleep puts an idle leader and its followers to sleep, once every member
// that is up has the whole log. A follower that misses the message calls for
// votes after a while, which wakes the leader to try again.
func (g *Group) maybeSleep() bool {
	last := g.log.last()
	if g.ticks-g.busyAt < idleTicks || g.hasCalls() || g.machine.Applied().Index != last || g.node.HasReady() {
		return false
	}
	if _, handsOver := g.successor(); handsOver || g.node.BasicStatus().LeadTransferee != 0 {
		return false
	}
	d := g.machine.Descriptor()
	for _, member := range d.Members {
		if g.up(member.Host) && (g.progress(member.Replica).Match != last || !g.following(member)) {
			return false
		}
	}
	if !d.Quorum(func(m lut.Member) bool { return g.up(m.Host) }) {
		return false
	}
	g.unneeded = g.lastUnneeded()
	for _, member := range d.Members {
		if member.Replica != g.self && g.progress(member.Replica).Match == last {
			g.sendHeartbeat(member.Replica, last, quiesce)
		}
	}
	g.sleep()
	return true
}

// sendHeartbeat sends one beside the library's. The member must be known to have
// the entries up to commit.
func (g *Group) sendHeartbeat(to lut.ReplicaID, commit uint64, k kind) {
	g.send(&pb.Message{Type: pb.MsgHeartbeat.Enum(), From: new(uint64(g.self)), To: new(uint64(to)), Term: new(g.leadTerm), Commit: &commit}, k)
}

func (g *Group) hasCalls() bool {
	return len(g.unproposed)+len(g.own)+len(g.proposed)+len(g.unconfirmed)+len(g.confirming) > 0
}

// sleepOrWake acts on a message that has just been stepped.
func (g *Group) sleepOrWake(m *Message) {
	if m.kind != quiesce && !g.asleep {
		return
	}
	status := g.node.BasicStatus()
	current := status.GetTerm() == m.term
	switch {
	case m.kind == quiesce && current && status.RaftState == etcd.StateFollower && m.raft.GetCommit() == g.log.last() && g.up(m.host):
		g.sleep()
	case m.is(pb.MsgHeartbeatResp) && current && g.stillLeads(&status):
		// The answer to a leader's last heartbeat is no reason to wake.
	default:
		g.wake()
	}
}
