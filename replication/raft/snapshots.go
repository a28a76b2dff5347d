package raft

import (
	"errors"
	"maps"

	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// snapshotWaitTicks is how long a voter must be missing before it is sent a Raft snapshot,
// because its host may be about to make the replica, as after a split. It is also the pause
// between two transfers to one member.
const snapshotWaitTicks = 10

// snapshots tracks the Raft snapshots from and to a replica.
//
// A member needs a snapshot in two cases. It is *behind* if the leader's log no longer has the
// entries that it lacks, which the library reports with a MsgSnap. It is *missing* if its host
// has no such replica, which that host reports in answer to a message.
//
// The steps:
//
//  1. The group gives the host an OutgoingSnapshot. The library's MsgSnap is not sent: a replica
//     is too large for a message, and would delay the heartbeats of all groups behind it.
//  2. When the transfer has its own connection, it calls Capture. So a request that waits in a
//     queue pins no engine snapshot, and what is sent is as new as it can be.
//  3. The receiving host stages the data. If the replica is missing, the host makes it. If the
//     replica exists, the host calls Restore, which steps a MsgSnap into the library. The library
//     takes the snapshot only if it is news, and install then replaces the replica.
//  4. The transfer calls Done, and the leader goes on from the log.
//
// Invariants:
//
//   - A replica has at most one transfer under way to each member.
//   - Only a snapshot for a member that is behind carries the leader's term, and only such a
//     snapshot may replace a replica. A snapshot for a missing member may arrive to find a replica
//     that a split has just made. To replace that replica could make it skip its next split.
//   - The log, the vote and the machine's state are replaced in one atomic, durable step, so no
//     crash leaves a log that does not fit the state.
//   - From Capture on, the leader's truncation counts the member as having the snapshot's index.
//     Otherwise a member under load would be behind again by the time the snapshot arrived.
//
// Any replica, not only the leader, sends a snapshot to a missing member. That is safe because
// all that a replica has applied is committed. It is needed because a replica that does not exist
// cannot vote: a group could lack a leader for want of a snapshot that only a leader would send.
type snapshots struct {
	replica    *replica
	log        *diskLog
	leadership *leadership
	// startTransfer is step 1. It reports false if the host has no room for the request.
	startTransfer func(to lut.Member) bool

	recipients map[lut.ReplicaID]*recipient
	// incoming is set only during Group.Restore.
	incoming *incomingSnapshot
}

// recipient is a member that has been found to need a Raft snapshot.
type recipient struct {
	sending bool
	behind  bool
	// notBefore is the tick from which a transfer may start.
	notBefore int
	// index is that of the last snapshot captured for the member, or zero if its transfer failed.
	index uint64
}

type incomingSnapshot struct {
	header *replication.SnapshotHeader
	staged *store.Staged
}

// transferTo returns the index of the last snapshot captured for a member, or zero, and whether a
// transfer to the member is under way.
func (s *snapshots) transferTo(id lut.ReplicaID) (index uint64, sending bool) {
	if to := s.recipients[id]; to != nil {
		return to.index, to.sending
	}
	return 0, false
}

// track returns a member's record. If the record is new, its first transfer waits for waitTicks.
func (s *snapshots) track(id lut.ReplicaID, waitTicks int) *recipient {
	if s.recipients == nil {
		s.recipients = map[lut.ReplicaID]*recipient{}
	}
	if s.recipients[id] == nil {
		s.recipients[id] = &recipient{notBefore: s.replica.ticks + waitTicks}
	}
	return s.recipients[id]
}

// noteMissing acts on word that a member's host lacks its replica, and reports whether the member
// is to get a snapshot. A member that has lost its state must never be made again: it would not
// remember its votes.
func (s *snapshots) noteMissing(id lut.ReplicaID) bool {
	d := s.replica.descriptor()
	member, ok := d.Member(id)
	if !ok || s.replica.host.LostState(d, member.Host) {
		return false
	}
	if member.Role != lut.Learner {
		s.replica.debug("found a voter missing")
		s.track(id, snapshotWaitTicks)
	}
	s.maybeSend(member)
	return true
}

// noteBehind acts on the library's call for a snapshot.
func (s *snapshots) noteBehind(id lut.ReplicaID) {
	if member, ok := s.replica.descriptor().Member(id); ok {
		s.track(id, 0).behind = true
		s.maybeSend(member)
	}
}

// noteHeardFrom drops the record of a member that exists and has what it was sent.
func (s *snapshots) noteHeardFrom(id lut.ReplicaID) {
	to := s.recipients[id]
	if to == nil || to.sending || s.replica.ticks < to.notBefore {
		return
	}
	if !s.leadership.leads() || s.replica.progress(id).Match >= to.index {
		delete(s.recipients, id)
	}
}

// dropFormerMembers drops the records of replicas that the descriptor no longer lists.
func (s *snapshots) dropFormerMembers() {
	maps.DeleteFunc(s.recipients, func(id lut.ReplicaID, to *recipient) bool {
		_, isMember := s.replica.descriptor().Member(id)
		return !isMember && !to.sending
	})
}

func (s *snapshots) maybeSend(member lut.Member) {
	to := s.track(member.Replica, 0)
	if !to.sending && s.replica.ticks >= to.notBefore {
		to.sending = s.startTransfer(member)
	}
	if !to.sending {
		// Otherwise the library would wait for the snapshot, and never ask again.
		s.replica.node.ReportSnapshot(uint64(member.Replica), etcd.SnapshotFailure)
	}
}

// capture is step 2. It returns nil if the recipient is no longer a member.
func (s *snapshots) capture(id lut.ReplicaID) *replication.Snapshot {
	if _, ok := s.replica.descriptor().Member(id); !ok {
		return nil
	}
	snapshot := s.replica.machine.Capture()
	snapshot.To = id
	snapshot.From = s.replica.id
	to := s.track(id, 0)
	to.index = snapshot.Applied.Index
	if to.behind {
		snapshot.Term = s.leadership.term
	}
	return snapshot
}

// endTransfer is step 4.
func (s *snapshots) endTransfer(id lut.ReplicaID, installed bool) {
	to := s.track(id, 0)
	to.sending = false
	to.behind = false
	to.notBefore = s.replica.ticks + snapshotWaitTicks
	status := etcd.SnapshotFinish
	if !installed {
		to.index = 0
		status = etcd.SnapshotFailure
	}
	s.replica.node.ReportSnapshot(uint64(id), status)
}

// offer shows the library a staged snapshot, which stays available to install until endOffer.
func (s *snapshots) offer(header *replication.SnapshotHeader, staged *store.Staged) {
	s.incoming = &incomingSnapshot{header: header, staged: staged}
	s.replica.step(&pb.Message{
		Type: pb.MsgSnap.Enum(), From: new(uint64(header.From)), To: new(uint64(s.replica.id)),
		Term: new(header.Term), Snapshot: snapshotAt(header.Applied, &header.Descriptor),
	})
}

func (s *snapshots) endOffer() { s.incoming = nil }

// install replaces the log, the vote and the machine's state with the offered snapshot. m is the
// MsgStorageAppend by which the library has accepted the offer.
func (s *snapshots) install(m *pb.Message) error {
	if s.incoming == nil {
		return errors.New("the Raft library accepted a snapshot that was not offered")
	}
	s.replica.debug("a Raft snapshot replaced a replica that was behind")
	s.log.takeHardState(m)
	if err := s.log.stageEmpty(s.incoming.header.Applied, s.incoming.staged); err != nil {
		return err
	}
	return s.replica.machine.Restore(s.incoming.header, s.incoming.staged)
}
