package raft

import (
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// OutgoingSnapshot is a request to send a Raft snapshot to one member. Its methods take the
// group's lock, so they must not be called from within Options.SendSnapshot.
type OutgoingSnapshot struct {
	group *Group
	to    lut.Member
}

func (g *Group) startSnapshotTransfer(to lut.Member) bool {
	return g.scheduler.SendSnapshot(&OutgoingSnapshot{group: g, to: to})
}

// Host returns where the snapshot goes.
func (o *OutgoingSnapshot) Host() kv.HostID { return o.to.Host }

// Capture returns the snapshot as of now, or nil if it is no longer wanted.
func (o *OutgoingSnapshot) Capture() (snapshot *replication.Snapshot) {
	o.group.locked(func() error {
		snapshot = o.group.snapshots.capture(o.to.Replica)
		return nil
	})
	return snapshot
}

// Done must be called once, with whether the member's host took the snapshot.
func (o *OutgoingSnapshot) Done(installed bool) {
	g := o.group
	g.BetweenTurns(func() error {
		g.snapshots.endTransfer(o.to.Replica, installed)
		g.quiescence.wake()
		if installed && g.leadership.leads() {
			// The answer to a heartbeat makes the library send entries again.
			g.outbox.sendHeartbeat(o.to.Replica, g.leadership.term, 0, plain)
		}
		return g.advance(deferrals{})
	})
}

// Restore offers the replica a leader's Raft snapshot, whose contents are staged. The library
// takes the snapshot only if it is news. Restore reports false if the group has stopped.
func (g *Group) Restore(header *replication.SnapshotHeader, staged *store.Staged) bool {
	return g.BetweenTurns(func() error {
		if err := g.applier.applyHeld(); err != nil {
			return err
		}
		g.quiescence.wake()
		defer g.snapshots.endOffer()
		g.snapshots.offer(header, staged)
		return g.advance(deferrals{})
	})
}
