package raft

import (
	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
)

// idleTicks is how long a leader stays awake after its last write, or its last round of reads with messages of its own.
const idleTicks = 3

// quiescence lets an idle group cost nothing: a quiesced group is not ticked, and sends no
// heartbeats. Without it, a host with 10,000 idle replicas would run 100,000 turns a second.
//
// The steps:
//
//  1. At a tick, the leader finds that it has not been busy for idleTicks and has no call waiting,
//     that it has applied its whole log, and that no member should lead instead. A majority is
//     up, and every member that is up has the whole log.
//  2. The leader sends a last heartbeat, of the kind quiesce, to each member that has the whole
//     log, and quiesces.
//  3. A follower quiesces on that heartbeat if it is in the same term, if its log ends at the
//     heartbeat's commit index, and if it takes the leader's host to be up.
//
// A replica wakes on a call for its log, on a Raft snapshot, on word that a member is missing, and
// on any message of the library other than the last heartbeat and its answer. ReadIndex requests
// do not wake it, nor do reads that the hosts can confirm, nor the data plane's calls and messages.
//
// A quiesced follower has no election timeout, so it cannot itself notice that its leader has
// died. The hosts notice that, by pings that cost the same for any number of groups, and wake
// every group that has a member on a host whose health has changed (Scheduler.HostChanged).
// The same call wakes a leader when a member comes back that has missed entries. It is also why
// a follower checks the leader's host in step 3: if that host is already down, no further change
// would come to wake the follower.
//
// No step needs an acknowledgement. A follower that misses the last heartbeat asks for pre-votes
// after its election timeout, which wakes the leader, and the leader tries again. Safety never
// depends on any of this: to Raft, a quiesced replica is only a replica with a slow clock.
//
// Invariant: the scheduler ticks a group exactly if it is awake or its data plane is busy.
type quiescence struct {
	replica    *replica
	log        *diskLog
	leadership *leadership
	outbox     *outbox
	// setTicking tells the scheduler whether to tick the group.
	setTicking func(bool)

	quiesced      bool
	dataPlaneBusy bool
	// busyAt is the last tick at which the group woke, was kept awake, or was elected.
	busyAt int
}

func (q *quiescence) awake() bool { return !q.quiesced }

func (q *quiescence) noteBusy() { q.busyAt = q.replica.ticks }

func (q *quiescence) wake() {
	if q.quiesced {
		q.quiesced = false
		q.noteBusy()
		q.setTicking(true)
	}
}

// keepAwake wakes the group, or puts its quiescence off.
func (q *quiescence) keepAwake() {
	q.noteBusy()
	q.wake()
}

func (q *quiescence) quiesceReplica() {
	if !q.quiesced {
		q.quiesced = true
		q.outbox.sendsLarge = false
		q.setTicking(q.dataPlaneBusy)
	}
}

func (q *quiescence) setDataPlaneBusy(busy bool) {
	if busy != q.dataPlaneBusy {
		q.dataPlaneBusy = busy
		q.setTicking(busy || q.awake())
	}
}

// groupIsIdle is step 1, for a leader that has no calls waiting.
func (q *quiescence) groupIsIdle() bool {
	r := q.replica
	if r.ticks-q.busyAt < idleTicks {
		return false
	}
	last := q.log.last()
	if r.machine.Applied().Index != last || r.node.HasReady() {
		return false
	}
	if _, shouldTransfer := q.leadership.transferTarget(); shouldTransfer || r.transferringLeadership() {
		return false
	}
	for _, member := range r.descriptor().Members {
		if !r.up(member.Host) {
			continue
		}
		if r.progress(member.Replica).Match != last || !q.leadership.keepsUp(member) {
			return false
		}
	}
	return r.quorumUp()
}

// quiesceGroup is step 2.
func (q *quiescence) quiesceGroup() {
	last := q.log.last()
	for _, member := range q.replica.descriptor().Members {
		if member.Replica != q.replica.id && q.replica.progress(member.Replica).Match == last {
			q.outbox.sendHeartbeat(member.Replica, q.leadership.term, last, quiesce)
		}
	}
	q.quiesceReplica()
}

// afterMessage quiesces (step 3) or wakes the replica, for a message that the library has just taken.
func (q *quiescence) afterMessage(m *Message) {
	if m.kind != quiesce && q.awake() {
		return
	}
	status := q.replica.node.BasicStatus()
	sameTerm := status.GetTerm() == m.term
	follows := sameTerm && status.RaftState == etcd.StateFollower
	switch {
	case m.kind == quiesce && follows && q.mayQuiesceOn(m):
		q.quiesceReplica()
	case m.is(pb.MsgHeartbeatResp) && sameTerm && q.leadership.stillLeads(&status):
		// The answer to a leader's last heartbeat is no reason to wake.
	default:
		q.wake()
	}
}

func (q *quiescence) mayQuiesceOn(heartbeat *Message) bool {
	return heartbeat.raft.GetCommit() == q.log.last() && q.replica.up(heartbeat.host)
}
