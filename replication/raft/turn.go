package raft

import (
	"slices"

	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// maxReadiesPerTurn keeps a group with much to apply from holding a worker.
const maxReadiesPerTurn = 4

// deferrals names the work that advance may put off. The zero value puts off nothing.
type deferrals struct {
	// applying lets a follower hold committed entries back: see applier.
	applying bool
	// commitNotices lets a leader drop the appends that have no entries and only announce a
	// commit. They would double the messages for a write, and the next entry or heartbeat
	// announces the commit too.
	commitNotices bool
}

// takeTurn is what a worker does with a group that it has taken from the queue.
func (g *Group) takeTurn() {
	var next unhurried
	g.locked(func() error {
		in := g.inbox.take()
		defer in.recycle()
		if g.dataPlane != nil {
			return g.turnWithDataPlane(in)
		}
		err := g.turn(in)
		next = g.unhurried()
		return err
	})
	g.inbox.endTurn(next)
}

// unhurried returns the events that can wait, as the group stands at the end of a turn.
func (g *Group) unhurried() (next unhurried) {
	commit := g.log.commit()
	// Only a group that is awake has a tick to come, and an election must not wait for one.
	if !g.quiescence.awake() || g.Leader() == 0 {
		return next
	}
	// A committed entry is not applied here before it is synced here.
	if commit > g.applier.taken() {
		return next
	}
	if !g.leadership.leads() {
		return unhurried{syncs: true}
	}
	if !g.leadership.established() || g.leadership.leaving() || g.proposals.hasInternal() {
		return next
	}
	// The leader's own sync can complete a majority only if a follower has acknowledged more than is
	// committed, or if the leader is a majority alone.
	isSelf := func(member lut.Member) bool { return member.Replica == g.replica.id }
	next.syncs = g.leadership.highestAck <= commit && !g.replica.descriptor().Quorum(isSelf)
	if commit == g.log.last() && !g.proposals.hasQueued() {
		next.acksOf = replication.Position{Index: commit, Term: g.leadership.term}
	}
	return next
}

// turn hands the events to the parts and the library, and then does what they ask for.
func (g *Group) turn(in *events) error {
	onlyFollows := g.Leader() != 0 && !g.leadership.leads() && in.onlyAppends()
	if !onlyFollows {
		if err := g.applier.applyHeld(); err != nil {
			finishAll(in.calls, op.ErrMisrouted)
			return err
		}
	}
	g.takeCalls(in.calls)
	for _, m := range in.synced {
		g.replica.step(m)
	}
	if in.checkLeader {
		g.checkLeaderAmong(in)
	} else {
		for _, m := range in.messages {
			g.takeMessage(m)
		}
	}
	for _, answer := range in.hostAnswers {
		g.reads.noteHostAnswer(answer)
	}
	if in.ticked && g.quiescence.awake() {
		g.tick()
	}

	// A turn that has only reads to serve need not ask the library for anything.
	if g.leadership.leads() && in.bypassLibrary() {
		if err := g.reads.advance(); err != nil {
			return err
		}
		if !g.quiescence.awake() {
			g.reads.releaseBuffers()
		}
		if !g.proposals.hasQueued() {
			return nil
		}
	}
	err := g.advance(deferrals{
		applying:      onlyFollows && g.quiescence.awake(),
		commitNotices: g.mayDeferCommitNotices(in),
	})
	if err != nil || g.Leader() != 0 {
		return err
	}
	for _, m := range in.messages {
		if g.elections.learnCommit(m) {
			return g.advance(deferrals{})
		}
	}
	return nil
}

// checkLeaderAmong takes a turn's messages, and looks for a leader at the right place among them. That is
// after the last messages of a dead leader, which would make it the leader again. It is before the
// others, because a replica that still has a leader refuses its vote.
func (g *Group) checkLeaderAmong(in *events) {
	var later []*Message
	for _, m := range in.messages {
		if g.replica.up(m.host) {
			later = append(later, m)
		} else {
			g.takeMessage(m)
		}
	}
	g.quiescence.wake()
	g.checkLeader(in.eager)
	for _, m := range later {
		g.takeMessage(m)
	}
}

// takeCalls queues each call as a read or as a write.
func (g *Group) takeCalls(calls []replication.Call) {
	if len(calls) == 0 {
		return
	}
	noRoom := g.refuseGrowth(calls)
	for _, call := range calls {
		switch kind := call.Op().Kind; {
		case kind.Reads():
			g.reads.add(call)
		case call.Op().Grows() && noRoom != nil:
			call.Finish(op.Failed(noRoom))
		case kind.Internal():
			g.proposals.addInternal(call)
		default:
			g.proposals.add(call)
		}
	}
	if g.proposals.hasQueued() || !g.leadership.established() {
		g.quiescence.keepAwake()
	}
}

// refuseGrowth says why the calls that add to the partition must fail, or returns nil. It asks
// the machine only if there is such a call.
func (g *Group) refuseGrowth(calls []replication.Call) *kv.Error {
	if !slices.ContainsFunc(calls, func(call replication.Call) bool { return call.Op().Grows() }) {
		return nil
	}
	return g.replica.machine.RefuseGrowth()
}

func (g *Group) takeMessage(m *Message) {
	switch m.kind {
	case readIndexAck:
		g.reads.noteAck(m)
	case missing:
		wanted := g.snapshots.noteMissing(m.from)
		if wanted {
			g.quiescence.wake()
		}
	default:
		g.takeLibraryMessage(m)
	}
}

func (g *Group) takeLibraryMessage(m *Message) {
	g.snapshots.noteHeardFrom(m.from)
	g.outbox.noteSender(m.from, m.host)
	switch {
	case m.is(pb.MsgPreVote) && uint64(m.from) == g.replica.node.BasicStatus().Lead:
		// The leader has restarted or stepped down. To wait for its election timeout would only
		// delay the next leader.
		_ = g.replica.node.ForgetLeader()
	case m.is(pb.MsgApp) || m.is(pb.MsgHeartbeat):
		g.log.truncatable = m.truncatable
		g.catchUp.noteLeaderApplied(m.applied.Index)
	case m.acceptsAppend():
		g.leadership.highestAck = max(g.leadership.highestAck, m.raft.GetIndex())
		g.outbox.noteAcknowledging(m.from)
	}
	g.replica.step(m.raft)
	g.quiescence.afterMessage(m)
}

// checkLeader acts on the group's start, or on a change in some host's health.
func (g *Group) checkLeader(eager bool) {
	status := g.replica.node.BasicStatus()
	if g.leadership.stillLeads(&status) {
		g.leadership.transferIfHostLeaving()
		return
	}
	if leader, ok := g.outbox.hostOf(status.Lead); ok && g.replica.up(leader) {
		return
	}
	g.elections.begin(&status, eager)
}

func (g *Group) tick() {
	g.replica.ticks++
	g.applier.notedSmallWrite = false
	status := g.replica.node.BasicStatus()
	if g.leadership.stillLeads(&status) {
		g.proposals.tick()
		g.leadership.maybeTransfer()
		g.reads.repeatRequests()
		if g.mayQuiesce() {
			g.truncator.updateTruncatable() // the last heartbeat carries it to the followers
			g.quiescence.quiesceGroup()
			return
		}
	} else {
		g.elections.maybeCampaign()
		if g.scheduler.leaving.Load() && g.Leader() != 0 {
			return // a host on its way out does not stand against a leader
		}
	}
	g.replica.node.Tick()
}

func (g *Group) mayQuiesce() bool {
	return !g.proposals.hasCalls() && !g.reads.hasCalls() && g.quiescence.groupIsIdle()
}

// mayDeferCommitNotices reports whether every append without entries that this turn produces
// can only be the notice of a commit for which no other host is waiting.
func (g *Group) mayDeferCommitNotices(in *events) bool {
	if !g.leadership.established() || g.proposals.hasInternal() {
		return false
	}
	return !in.ticked && !slices.ContainsFunc(in.messages, mayCauseProbe)
}

// mayCauseProbe reports whether a leader may answer m with an append that has no entries, to
// find out where a follower's log ends.
func mayCauseProbe(m *Message) bool {
	return m.kind != readIndexAck && !m.acceptsAppend()
}

// advance does all that the library and the waiting calls ask for.
func (g *Group) advance(deferred deferrals) error {
	node := g.replica.node
	for readies := 0; ; readies++ {
		status := node.BasicStatus()
		if g.leadership.stillLeads(&status) {
			if err := g.reads.advance(); err != nil {
				return err
			}
			g.proposals.propose()
		} else if !node.HasReady() {
			// Committed entries are applied before a lost leadership is noted, so that their
			// calls get results and not "outcome unknown".
			g.noteLeader(&status)
		}
		if !node.HasReady() {
			break
		}
		if readies == maxReadiesPerTurn {
			status = node.BasicStatus()
			g.noteLeader(&status)
			g.inbox.postUnfinished()
			break
		}
		if err := g.handleReady(node.Ready(), deferred); err != nil {
			return err
		}
	}
	g.catchUp.update(g.replica.machine.Applied(), g.leadership.term)
	if err := g.truncator.truncate(); err != nil {
		return err
	}
	if !g.quiescence.awake() {
		g.reads.releaseBuffers()
		g.proposals.releaseBuffers()
		g.log.releaseBuffers()
	}
	return nil
}

// noteLeader brings the group's idea of who leads in line with the library's.
func (g *Group) noteLeader(status *etcd.BasicStatus) {
	if g.leadership.stillLeads(status) {
		return
	}
	host, _ := g.outbox.hostOf(status.Lead)
	g.leadership.publishLeader(host)
	elected := status.RaftState == etcd.StateLeader
	if g.leadership.leads() || !elected {
		g.leadership.end()
		g.abandonCalls()
	}
	if elected {
		g.leadership.begin(status.GetTerm())
		g.quiescence.noteBusy()
		g.inbox.postUnfinished() // for the calls that came in this turn
	}
}

// abandonCalls finishes every call of a group that does not lead.
func (g *Group) abandonCalls() {
	g.proposals.abandon()
	g.reads.abandon()
}

func (g *Group) handleReady(ready etcd.Ready, deferred deferrals) error {
	var voteRequests afterSync
	for _, m := range ready.Messages {
		var err error
		switch m.GetType() {
		case pb.MsgStorageAppend:
			err = g.persist(m)
		case pb.MsgStorageApply:
			err = g.applier.takeCommitted(m, deferred.applying)
		case pb.MsgSnap:
			g.snapshots.noteBehind(lut.ReplicaID(m.GetTo()))
		case pb.MsgVote:
			// The library would ask for votes before the candidate's own term is on disk. The
			// candidate could then win, lose power, and win the same term again.
			g.outbox.addTo(&voteRequests, m)
		case pb.MsgHeartbeat:
			g.outbox.sendDueHeartbeat(m)
		case pb.MsgApp:
			if len(m.GetEntries()) > 0 || !deferred.commitNotices {
				g.outbox.send(m, plain)
			}
		default:
			g.outbox.send(m, plain)
		}
		if err != nil {
			return err
		}
	}
	// This follows the loop, so that the requests queue behind the write of the term.
	if len(voteRequests.remote) > 0 {
		g.outbox.sendAfterSync(voteRequests)
	}
	return nil
}

// persist writes what a MsgStorageAppend asks for, and leaves its responses with the syncer.
func (g *Group) persist(m *pb.Message) error {
	if m.GetSnapshot() != nil {
		if err := g.snapshots.install(m); err != nil {
			return err
		}
	}
	if entries := m.GetEntries(); len(entries) > 0 && entries[0].GetIndex() <= g.log.last() {
		g.replica.debug("replaced the end of a log")
	}
	wrote, err := g.log.save(m)
	if err != nil {
		return err
	}
	// Reads rely on this order: the term is published before a vote in that term can leave.
	g.reads.publishTerm(g.log.term())
	responses := afterSync{wrote: wrote}
	for _, response := range m.GetResponses() {
		g.outbox.addTo(&responses, response)
	}
	if wrote || len(m.GetResponses()) > 0 {
		g.outbox.sendAfterSync(responses)
	}
	return nil
}

// descriptorChanged acts on an applied entry that has replaced the descriptor old.
func (g *Group) descriptorChanged(old *lut.Descriptor) {
	d := g.replica.descriptor()
	if change := confChange(old, d); change != nil {
		g.replica.node.ApplyConfChange(change)
	}
	g.leadership.noteDescriptorChanged()
	g.snapshots.dropFormerMembers()
	g.proposals.rejectOutside(d.Range)
}
