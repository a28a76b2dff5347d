package raft

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// reads are the calls that wait for a leader to prove that it still leads.
//
// This is Raft's ReadIndex without the heartbeats. The leader asks, and a voter's
// host vouches that its replica has reached no later term. Once a majority has, no
// later leader can have been elected before the round began. The host answers from
// the replica's published term, so the group needs no turn there, and the asks of
// all groups to one host leave in one write.
//
// A round asks only the majority that answered first the last time, which halves the
// messages of three replicas. At the next tick it asks all: one of them may have failed,
// or a message have been lost. So does the first round of each tick, to find the quickest.
//
// One round is open at a time, and covers only calls that came before it began.
type reads struct {
	unconfirmed, confirming []replication.Call
	round                   uint64
	// askedAllAt is the last tick in which every voter was asked.
	askedAllAt int
	// vouched has those that have in this round, and quickest a majority of an earlier one.
	vouched, quickest []lut.ReplicaID
	// readIndex is what must be applied before confirming is served. Followers may
	// have acted on all that is committed, as on a split.
	readIndex uint64
}

// answerAsk may run on any goroutine. The term is published before anything that
// the replica promises in it can leave.
func (g *Group) answerAsk(m *Message) {
	if g.term.Load() <= m.term {
		g.scheduler.Peers.Send(m.host, m.reply(readIndexAck))
	}
}

func (g *Group) noteVouch(m *Message) {
	if m.term == g.leadTerm && m.round == g.round && !slices.Contains(g.vouched, m.from) && !g.machine.Descriptor().Quorum(g.hasVouched) {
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
			g.askVoters(g.askedAllAt != g.ticks || !g.machine.Descriptor().Quorum(g.wasQuick))
		}
		if g.machine.Applied().Index < g.readIndex || !g.machine.Descriptor().Quorum(g.hasVouched) {
			break
		}
		g.quickest = append(g.quickest[:0], g.vouched...)
		if err := g.serveReads(); err != nil {
			return err
		}
	}
	return nil
}

func (g *Group) hasVouched(m lut.Member) bool { return slices.Contains(g.vouched, m.Replica) }

func (g *Group) wasQuick(m lut.Member) bool { return slices.Contains(g.quickest, m.Replica) }

func (g *Group) askVoters(all bool) {
	if all {
		g.askedAllAt = g.ticks
	}
	for _, member := range g.machine.Descriptor().Members {
		if member.Role != lut.Learner && !g.hasVouched(member) && (all || g.wasQuick(member)) {
			g.scheduler.Peers.Send(member.Host, &Message{log: g.id, kind: readIndexRequest, from: g.self, to: member.Replica, term: g.leadTerm, round: g.round})
		}
	}
}

func (g *Group) retryLostRead() {
	if len(g.confirming) > 0 {
		g.askVoters(true)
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
