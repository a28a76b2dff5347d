package raft

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// lostRoundTicks is when a round counts as lost. A message may have been dropped,
// or the members that were to answer it may have left.
const lostRoundTicks = 3

// reads are the calls that wait for a leader to prove that it still leads.
//
// This is Raft's ReadIndex without the heartbeats. The leader asks, and a voter's
// host vouches that its replica has reached no later term. Once a majority has, no
// later leader can have been elected before the round began. The host answers from
// the replica's published term, so the group needs no turn there, and the asks of
// all groups to one host leave in one write.
//
// One round is open at a time, and covers only calls that came before it began.
type reads struct {
	unconfirmed, confirming []replication.Call
	round                   uint64
	// roundAt is the tick at which the round was last asked for.
	roundAt int
	vouched []lut.ReplicaID
	// readIndex is what must be applied before confirming is served. Followers may
	// have acted on all that is committed, as on a split.
	readIndex uint64
}

// answerAsk may run on any goroutine. The term is published before anything that
// the replica promises in it can leave.
func (g *Group) answerAsk(m *Message) {
	if g.term.Load() <= m.term {
		g.scheduler.Peers.Send(m.host, m.reply(vouch))
	}
}

func (g *Group) noteVouch(m *Message) {
	if m.term == g.leadTerm && m.round == g.round && !slices.Contains(g.vouched, m.from) {
		g.vouched = append(g.vouched, m.from)
	}
}

// advanceReads serves the open round if it can, and begins the next.
func (g *Group) advanceReads() error {
	// Until an entry of its own term is applied, a leader may not know all that is
	// committed, nor who its voters are.
	for g.leads() && g.machine.Applied().Term == g.leadTerm {
		if len(g.confirming) == 0 {
			if len(g.unconfirmed) == 0 {
				break
			}
			g.confirming, g.unconfirmed = g.unconfirmed, g.confirming
			g.round, g.readIndex, g.vouched = g.round+1, g.log.head.Commit, append(g.vouched[:0], g.self)
			g.askVoters()
		}
		if g.machine.Applied().Index < g.readIndex || !g.machine.Descriptor().Quorum(g.hasVouched) {
			break
		}
		if err := g.serveReads(); err != nil {
			return err
		}
	}
	return nil
}

func (g *Group) hasVouched(m lut.Member) bool { return slices.Contains(g.vouched, m.Replica) }

func (g *Group) askVoters() {
	g.roundAt = g.ticks
	for _, member := range g.machine.Descriptor().Members {
		if member.Role != lut.Learner && !g.hasVouched(member) {
			g.scheduler.Peers.Send(member.Host, &Message{log: g.id, kind: ask, from: g.self, to: member.Replica, term: g.leadTerm, round: g.round})
		}
	}
}

func (g *Group) retryLostRead() {
	if len(g.confirming) > 0 && g.ticks-g.roundAt >= lostRoundTicks {
		g.askVoters()
	}
}

func (g *Group) serveReads() error {
	calls, now := g.confirming, g.scheduler.Now().UnixNano()
	g.confirming = calls[:0]
	defer clear(calls)
	for i, call := range calls {
		finished, err := g.machine.Read(call, now)
		if err != nil {
			finishAll(calls[i:], op.ErrMisrouted)
			return err
		}
		if !finished {
			g.unproposed = append(g.unproposed, call)
		}
	}
	return nil
}
