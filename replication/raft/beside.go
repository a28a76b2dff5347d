package raft

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// DataPlane carries users' data beside a group's log. It works in the group's turns, so
// it never meets a view that is half changed, and it shares the syncer's one fsync.
type DataPlane interface {
	// Turn finishes every call, then or later.
	Turn(*Input) (Output, error)
	Stop() Output
}

// DataMessage is a message between two replicas' Besides, to or from a Peer.
type DataMessage struct {
	Peer lut.Member
	View uint64
	Body []byte
}

// Input is what has happened since the last turn.
type Input struct {
	Calls    []replication.Call
	Messages []DataMessage
	// Nudged says that the group has started, or that a member's health has changed.
	Ticked, Nudged bool
	Leader         kv.HostID
}

// Output is what a turn leaves to be done.
type Output struct {
	// SentWhenSynced is sent, and Synced run, once all that the group has written is durable.
	Sent, SentWhenSynced []DataMessage
	Synced               func()
	// Wrote says that this turn has, and Busy that ticks are needed.
	Wrote, Busy bool
}

// Attach gives the group a Beside, before it starts.
func (g *Group) Attach(beside DataPlane) { g.beside = beside }

// BetweenTurns runs work between two turns, and has another follow. It reports false if the
// group has stopped, or work has had a fault.
func (g *Group) BetweenTurns(work func() error) bool {
	defer g.poke()
	return g.locked(work)
}

func (g *Group) poke() {
	if g.beside != nil {
		g.post(func(*inbox) {})
	}
}

// turnBeside gives the log its turn first, so that the data meets the newest view.
func (g *Group) turnBeside(in *inbox) error {
	input := Input{Messages: in.letters, Ticked: in.ticked, Nudged: in.nudged}
	noRoom := g.refuseGrowth(in.calls)
	in.calls = slices.DeleteFunc(in.calls, func(call replication.Call) bool {
		switch kind := call.Op().Kind; {
		case kind.Internal():
			return false
		case call.Op().Grows() && noRoom != nil:
			call.Finish(op.Failed(noRoom))
		default:
			input.Calls = append(input.Calls, call)
		}
		return true
	})
	if len(in.calls)+len(in.messages)+len(in.synced) > 0 || in.ticked || in.nudged || in.unfinished {
		if err := g.turn(in); err != nil {
			finishAll(input.Calls, op.ErrMisrouted)
			return err
		}
	}
	input.Leader = g.Leader()
	out, err := g.beside.Turn(&input)
	if g.carryOut(&out); out.Busy != g.besideBusy {
		g.besideBusy = out.Busy
		g.scheduler.setAwake(g, out.Busy || !g.asleep)
	}
	return err
}

func (g *Group) carryOut(out *Output) {
	for _, l := range out.Sent {
		g.deliver(l)
	}
	if len(out.SentWhenSynced) == 0 && out.Synced == nil && !out.Wrote {
		return
	}
	g.scheduler.syncer.add(promise{group: g, wrote: out.Wrote, then: func() {
		if out.Synced != nil {
			out.Synced()
		}
		for _, l := range out.SentWhenSynced {
			g.deliver(l)
		}
	}})
}

func (g *Group) deliver(l DataMessage) {
	m := &Message{log: g.id, kind: dataMessage, from: g.self, to: l.Peer.Replica, term: l.View, body: l.Body, host: g.scheduler.Self}
	if l.Peer.Host == g.scheduler.Self {
		g.receive(m)
	} else {
		g.scheduler.Peers.Send(l.Peer.Host, m)
	}
}
