package raft

import (
	"errors"

	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// imageTicks is how long a voter must be missing before it is sent an image,
// as its host may be about to make it, and how long after a transfer another
// may start.
const imageTicks = 10

// images tracks the transfers from and to a replica.
type images struct {
	needy    map[lut.ReplicaID]*needy
	incoming *incoming // set only during Restore
}

// needy is a member that has been found to need an image.
type needy struct {
	sending bool
	// notBefore is the tick from which a transfer may start.
	notBefore int
	// index is that of the last image captured for it.
	index uint64
	// behind says that the library has asked for the image, as the log no longer has
	// what the member lacks. Any other image may only make a replica. It could find one
	// that a split has just made, and make that skip the next split.
	behind bool
}

type incoming struct {
	header *replication.SnapshotHeader
	staged *store.Staged
}

func (g *Group) imageIndex(replica lut.ReplicaID) uint64 {
	if n := g.needy[replica]; n != nil {
		return n.index
	}
	return 0
}

func (g *Group) sendsImage(replica lut.ReplicaID) bool {
	n := g.needy[replica]
	return n != nil && n.sending
}

func (g *Group) need(replica lut.ReplicaID, wait int) *needy {
	if g.needy == nil {
		g.needy = map[lut.ReplicaID]*needy{}
	}
	if g.needy[replica] == nil {
		g.needy[replica] = &needy{notBefore: g.ticks + wait}
	}
	return g.needy[replica]
}

// noteMissing acts on word that a member's host lacks its replica. A replica
// that does not exist cannot vote, so a candidate fills it too: otherwise a
// group could lack a leader for want of the image that only a leader sends.
func (g *Group) noteMissing(replica lut.ReplicaID) {
	member, ok := g.machine.Descriptor().Member(replica)
	if !ok || g.scheduler.LostState(g.machine.Descriptor(), member.Host) {
		return
	}
	if g.wake(); member.Role != lut.Learner {
		g.tell("found a voter missing")
		g.need(replica, imageTicks)
	}
	g.sendImage(replica)
}

// noteHeard forgets a member that exists and has what it was sent.
func (g *Group) noteHeard(replica lut.ReplicaID) {
	if n := g.needy[replica]; n != nil && !n.sending && g.ticks >= n.notBefore && (!g.leads() || g.progress(replica).Match >= n.index) {
		delete(g.needy, replica)
	}
}

// noteBehind acts on the library's call for an image.
func (g *Group) noteBehind(replica lut.ReplicaID) {
	if _, ok := g.machine.Descriptor().Member(replica); ok {
		g.need(replica, 0).behind = true
		g.sendImage(replica)
	}
}

func (g *Group) sendImage(replica lut.ReplicaID) {
	member, ok := g.machine.Descriptor().Member(replica)
	if !ok {
		return
	}
	n := g.need(replica, 0)
	if !n.sending && g.ticks >= n.notBefore {
		n.sending = g.scheduler.SendSnapshot(&OutgoingSnapshot{group: g, host: member.Host, replica: replica})
	}
	if !n.sending {
		g.node.ReportSnapshot(uint64(replica), etcd.SnapshotFailure)
	}
}

// OutgoingSnapshot is a request to send an image to one member.
type OutgoingSnapshot struct {
	group   *Group
	host    kv.HostID
	replica lut.ReplicaID
}

// Host returns where the image goes.
func (o *OutgoingSnapshot) Host() kv.HostID { return o.host }

// Capture returns the image as of now, or nil if it is no longer wanted.
func (o *OutgoingSnapshot) Capture() (image *replication.Snapshot) {
	g := o.group
	g.locked(func() error {
		if _, ok := g.machine.Descriptor().Member(o.replica); ok {
			image = g.machine.Capture()
			n := g.need(o.replica, 0)
			if image.To, image.From, n.index = o.replica, g.self, image.Applied.Index; n.behind {
				image.Term = g.leadTerm
			}
		}
		return nil
	})
	return image
}

// Done must be called once, with whether the member took the image.
func (o *OutgoingSnapshot) Done(taken bool) {
	g := o.group
	g.BetweenTurns(func() error {
		n, status := g.need(o.replica, 0), etcd.SnapshotFinish
		if n.sending, n.behind, n.notBefore = false, false, g.ticks+imageTicks; !taken {
			n.index, status = 0, etcd.SnapshotFailure
		}
		g.node.ReportSnapshot(uint64(o.replica), status)
		if g.wake(); taken && g.leads() {
			g.sendHeartbeat(o.replica, 0, plain) // its answer lets the entries flow
		}
		return g.advance()
	})
}

// Restore offers the replica a leader's image, whose contents are staged. The
// library takes it only if it is news. Restore reports false if the group has
// stopped.
func (g *Group) Restore(header *replication.SnapshotHeader, staged *store.Staged) bool {
	return g.BetweenTurns(func() error {
		if err := g.apply(); err != nil {
			return err
		}
		g.incoming = &incoming{header: header, staged: staged}
		defer func() { g.incoming = nil }()
		g.wake()
		g.step(&pb.Message{
			Type: pb.MsgSnap.Enum(), From: new(uint64(header.From)), To: new(uint64(g.self)), Term: new(header.Term),
			Snapshot: snapshotAt(header.Applied, &header.Descriptor),
		})
		return g.advance()
	})
}

// restoreImage replaces the log, the vote and the machine in one atomic step.
func (g *Group) restoreImage(m *pb.Message) error {
	if g.incoming == nil {
		return errors.New("the library took an image that was not offered")
	}
	g.tell("an image replaced a replica that was behind")
	g.log.takeHardState(m)
	if err := g.log.restart(g.incoming.header.Applied, g.incoming.staged); err != nil {
		return err
	}
	return g.machine.Restore(g.incoming.header, g.incoming.staged)
}
