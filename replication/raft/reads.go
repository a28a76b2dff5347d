package raft

import (
	"bytes"
	"encoding/binary"

	etcd "go.etcd.io/raft/v3"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/replication"
)

// reads are the calls that wait for a leader to prove that it still leads.
// One round is open at a time, and covers only calls that came before it began.
type reads struct {
	unconfirmed []replication.Call
	confirming  []replication.Call
	round       uint64
	roundAt     int
	// readIndex is what must be applied before confirming is served. It is
	// zero until a majority has answered the round.
	readIndex uint64
}

func (r *reads) roundName() []byte { return binary.BigEndian.AppendUint64(nil, r.round) }

func (g *Group) confirmReads() {
	// Until an entry of its own term is applied, a leader may not know all that
	// is committed. The library makes that check, except for a lone voter.
	if len(g.unconfirmed) == 0 || len(g.confirming) > 0 || g.machine.Applied().Term != g.leadTerm {
		return
	}
	g.confirming, g.unconfirmed = g.unconfirmed, nil
	g.round++
	g.roundAt, g.readIndex = g.ticks, 0
	g.node.ReadIndex(g.roundName())
}

func (g *Group) readsConfirmed(states []etcd.ReadState) {
	for _, state := range states {
		if bytes.Equal(state.RequestCtx, g.roundName()) {
			g.readIndex = state.Index
		}
	}
}

// retryLostRead gives up on a round that the library will not finish, as when
// the members that were to answer it have left.
func (g *Group) retryLostRead() {
	if len(g.confirming) > 0 && g.readIndex == 0 && g.ticks-g.roundAt > electionTicks {
		g.unconfirmed, g.confirming = append(g.confirming, g.unconfirmed...), nil
	}
}

func (g *Group) serveReads() error {
	if len(g.confirming) == 0 || g.readIndex == 0 || g.machine.Applied().Index < g.readIndex {
		return nil
	}
	calls, now := g.confirming, g.scheduler.Now().UnixNano()
	g.confirming = nil
	for i, call := range calls {
		result, done, err := g.machine.Read(call.Op(), now)
		switch {
		case err != nil:
			finishAll(calls[i:], op.ErrMisrouted)
			return err
		case done:
			call.Finish(result)
		default:
			g.unproposed = append(g.unproposed, call)
		}
	}
	return nil
}
