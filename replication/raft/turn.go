package raft

import (
	"slices"
	"time"

	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/lut"
)

// maxRoundsPerTurn keeps a group with much to apply from holding a worker.
const maxRoundsPerTurn = 4

// turn works through one inbox.
func (g *Group) turn(in *inbox) error {
	mayHold := g.Leader() != 0 && !g.leads() && in.onlyEntries()
	if !mayHold {
		if err := g.apply(); err != nil {
			return err
		}
	}
	noRoom := g.refuseGrowth(in.calls)
	for _, call := range in.calls {
		switch kind := call.Op().Kind; {
		case kind.Reads():
			g.unconfirmed = append(g.unconfirmed, call)
		case call.Op().Grows() && noRoom != nil:
			call.Finish(op.Failed(noRoom))
		case kind.Internal():
			g.own = append(g.own, call)
		default:
			g.unproposed = append(g.unproposed, call)
		}
		g.busyAt = g.ticks
	}
	if len(in.calls) > 0 {
		g.wake()
	}
	for _, m := range in.synced {
		g.step(m)
	}
	for _, m := range in.messages {
		g.stepMessage(m)
	}
	if in.nudged {
		g.wake()
		g.reviewLeader(in.eager)
	}
	if in.ticked && !g.asleep {
		g.tick()
	}
	if g.leads() && in.onlyReads() {
		if err := g.advanceReads(); err != nil || len(g.unproposed)+len(g.own) == 0 {
			return err
		}
	}
	g.commitsWait = g.onlyUsersWrite() && !in.ticked && !slices.ContainsFunc(in.messages, mayProbe)
	g.mayHold = mayHold && !g.asleep
	err := g.advance()
	if g.commitsWait, g.mayHold = false, false; err != nil || g.Leader() != 0 {
		return err
	}
	if slices.ContainsFunc(in.messages, g.learnCommit) {
		return g.advance()
	}
	return nil
}

// onlyReads reports whether the library has been given nothing in a turn.
func (in *inbox) onlyReads() bool {
	return len(in.synced) == 0 && !in.ticked && !in.nudged && !in.unfinished &&
		!slices.ContainsFunc(in.messages, func(m *Message) bool { return m.kind != readIndexAck })
}

// mayProbe reports whether a leader may answer m with an append that has no
// entries, to find out where a follower's log ends.
func mayProbe(m *Message) bool {
	return m.kind != readIndexAck && (!m.is(pb.MsgAppResp) || m.raft.GetReject())
}

// step ignores the library's error, which only says that it dropped a message
// from a replica that is no member.
func (g *Group) step(m *pb.Message) { _ = g.node.Step(m) }

func (g *Group) stepMessage(m *Message) {
	if m.kind == readIndexAck {
		g.noteVouch(m)
		return
	}
	if m.kind == missing {
		g.noteMissing(m.from)
		return
	}
	g.noteHeard(m.from)
	g.noteSender(m.from, m.host)
	switch {
	case m.is(pb.MsgPreVote) && uint64(m.from) == g.node.BasicStatus().Lead:
		// The leader has restarted or stepped down. Waiting out its term
		// would only delay the next.
		_ = g.node.ForgetLeader()
	case m.is(pb.MsgApp) || m.is(pb.MsgHeartbeat):
		g.unneeded = m.unneeded
		if g.leaderCommit == 0 {
			g.leaderCommit = m.applied.Index
		}
	}
	g.step(m.raft)
	g.sleepOrWake(m)
}

func (g *Group) tick() {
	g.ticks++
	if status := g.node.BasicStatus(); g.stillLeads(&status) {
		_, bytesPerSecond := g.machine.Room()
		g.trickle = int(bytesPerSecond / int64(time.Second/tickInterval))
		g.maybeHandOver()
		g.retryLostRead()
		if g.maybeSleep() {
			return
		}
	} else if g.maybeCampaign(); g.scheduler.leaving.Load() && g.Leader() != 0 {
		return // a host on its way out does not stand against a leader
	}
	g.node.Tick()
}

// advance does all that the library and the waiting calls ask for.
func (g *Group) advance() error {
	for round := 0; ; round++ {
		// Committed entries are applied before a lost leadership is noted, so
		// that their calls get results and not "outcome unknown".
		if status := g.node.BasicStatus(); g.stillLeads(&status) {
			if err := g.advanceReads(); err != nil {
				return err
			}
			g.propose()
		} else if !g.node.HasReady() {
			g.noteLeader(&status)
		}
		if !g.node.HasReady() {
			break
		}
		if round == maxRoundsPerTurn {
			status := g.node.BasicStatus()
			g.noteLeader(&status)
			g.post(func(in *inbox) { in.unfinished = true })
			break
		}
		if err := g.handle(g.node.Ready()); err != nil {
			return err
		}
	}
	g.noteCaughtUp()
	return g.trimLog()
}

func (g *Group) handle(ready etcd.Ready) error {
	// The library would ask for votes before the candidate's own term is on disk.
	// It could then win, lose power, and win the same term again.
	candidacy := promise{group: g}
	for _, m := range ready.Messages {
		var err error
		switch m.GetType() {
		case pb.MsgStorageAppend:
			err = g.persist(m)
		case pb.MsgStorageApply:
			err = g.takeCommitted(m)
		case pb.MsgSnap:
			g.noteBehind(lut.ReplicaID(m.GetTo()))
		case pb.MsgVote:
			g.addTo(&candidacy, m)
		case pb.MsgApp:
			// One that only tells of a commit would double the messages for a write.
			// The next entry or heartbeat tells of it too.
			if len(m.GetEntries()) > 0 || !g.commitsWait {
				g.send(m, plain)
			}
		default:
			g.send(m, plain)
		}
		if err != nil {
			return err
		}
	}
	if len(candidacy.remote) > 0 {
		g.scheduler.syncer.add(candidacy)
	}
	return nil
}

// persist writes entries and votes, and leaves what vouches for them with the syncer.
func (g *Group) persist(m *pb.Message) (err error) {
	if m.GetSnapshot() != nil {
		if err := g.restoreImage(m); err != nil {
			return err
		}
	}
	if entries := m.GetEntries(); len(entries) > 0 && entries[0].GetIndex() <= g.log.last() {
		g.tell("replaced the end of a log")
	}
	p := promise{group: g}
	if p.wrote, err = g.log.save(m); err != nil {
		return err
	}
	g.term.Store(g.log.head.Term)
	for _, response := range m.GetResponses() {
		g.addTo(&p, response)
	}
	if p.wrote || len(m.GetResponses()) > 0 {
		g.scheduler.syncer.add(p)
	}
	return nil
}

func (g *Group) addTo(p *promise, m *pb.Message) {
	if m.GetTo() == uint64(g.self) {
		p.local = append(p.local, m)
	} else if to, ok := g.hostOf(m.GetTo()); ok {
		p.remote = append(p.remote, addressed{to, g.envelope(m, plain)})
	}
}

func (g *Group) envelope(m *pb.Message, k kind) *Message {
	return &Message{
		log: g.id, kind: k, from: g.self, to: lut.ReplicaID(m.GetTo()), term: m.GetTerm(),
		raft: m, applied: g.machine.Applied(), unneeded: g.unneeded,
	}
}

func (g *Group) send(m *pb.Message, k kind) {
	to, ok := g.hostOf(m.GetTo())
	if !ok {
		return
	}
	if !g.scheduler.Peers.Send(to, g.envelope(m, k)) {
		g.node.ReportUnreachable(m.GetTo())
	}
}
