package raft

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// DataPlane carries users' data for a group whose log decides only the partition's views. It
// works in the group's turns, so it never meets a view that is half changed, and it shares the
// syncer's one fsync.
type DataPlane interface {
	// Turn finishes every call of its input, at once or later.
	Turn(*Input) (Output, error)
	// Stop is called once, when the group stops.
	Stop() Output
}

// DataMessage is a message between the data planes of two replicas.
type DataMessage struct {
	// Peer is the receiver of a message in an Output, and the sender of one in an Input.
	Peer lut.Member
	View uint64
	Body []byte
}

// Input is what has happened to a data plane since its last turn.
type Input struct {
	Calls    []replication.Call
	Messages []DataMessage
	Ticked   bool
	// HealthChanged says that the group has started, or that a member's health has changed.
	HealthChanged bool
	Leader        kv.HostID
}

// Output is what a turn of a data plane leaves to be done.
type Output struct {
	// Sent is sent at once.
	Sent []DataMessage
	// Once all that the group has written is durable, Synced is run and SentWhenSynced is sent.
	SentWhenSynced []DataMessage
	Synced         func()
	// Wrote says that this turn has written to the engine.
	Wrote bool
	// Busy says that the data plane needs ticks, even if the group is quiesced.
	Busy bool
}

// Attach gives the group a data plane. It must be called before Start.
func (g *Group) Attach(dataPlane DataPlane) {
	g.dataPlane = dataPlane
	g.truncator.keepForAllMembers = dataPlane != nil
}

// BetweenTurns runs work between two turns. A turn follows, in which the group and its
// data plane see what work has changed. BetweenTurns reports false if the group has
// stopped, or if work has failed.
func (g *Group) BetweenTurns(work func() error) bool {
	succeeded := g.locked(work)
	g.inbox.post(func(*events) {})
	return succeeded
}

// turnWithDataPlane runs Raft first, so that the data plane meets the newest view.
func (g *Group) turnWithDataPlane(in *events) error {
	input := Input{Messages: in.dataMessages, Ticked: in.ticked, HealthChanged: in.checkLeader}
	noRoom := g.refuseGrowth(in.calls)
	// Only the hosts' internal operations stay in the events, and go through the log.
	in.calls = slices.DeleteFunc(in.calls, func(call replication.Call) bool {
		switch {
		case call.Op().Kind.Internal():
			return false
		case call.Op().Grows() && noRoom != nil:
			call.Finish(op.Failed(noRoom))
		default:
			input.Calls = append(input.Calls, call)
		}
		return true
	})
	if in.concernRaft() {
		if err := catchLibraryFailure(func() error { return g.turn(in) }); err != nil {
			finishAll(input.Calls, op.ErrMisrouted)
			return err
		}
	}
	input.Leader = g.Leader()
	out, err := g.dataPlane.Turn(&input)
	g.outbox.sendOutput(&out)
	g.quiescence.setDataPlaneBusy(out.Busy)
	return err
}
