package raft

import (
	"testing"

	"github.com/caracal-kv/caracal/replication"
)

// leaveBehind has a follower miss more than the leader keeps for it, and then come back.
func (c *cluster) leaveBehind(leader, follower *host) {
	c.t.Helper()
	c.setDown(follower, true)
	leader.writeMuch()
	if leader.canCatchUp(follower) {
		c.t.Fatal("the leader has kept its whole log for a member that is down")
	}
	c.setDown(follower, false)
	c.tick(2 * heartbeatTicks)
}

// takeSnapshotRequest returns the one transfer that the host must have been asked to start.
func (h *host) takeSnapshotRequest(to *host) *OutgoingSnapshot {
	h.t.Helper()
	if len(h.snapshots) != 1 || h.snapshots[0].Host() != to.id {
		h.t.Fatalf("host %d was asked for %d transfers, want one to host %d", h.id, len(h.snapshots), to.id)
	}
	request := h.snapshots[0]
	h.snapshots = nil
	return request
}

func (h *host) restore(snapshot *replication.Snapshot) {
	h.t.Helper()
	staged := h.engine.Stage()
	defer staged.Discard()
	if !h.group.Restore(&snapshot.SnapshotHeader, staged) {
		h.t.Fatalf("the group of host %d has stopped: %v", h.id, h.faults)
	}
}

func TestAFollowerThatIsTooFarBehindGetsARaftSnapshot(t *testing.T) {
	run(t, func(c *cluster, h1, _, h3 *host) {
		c.leaveBehind(h1, h3)
		request := h1.takeSnapshotRequest(h3)
		snapshot := request.Capture()
		h1.write("meanwhile", "v")

		// The snapshot is durable as soon as it is installed.
		h3.restore(snapshot)
		h3.crash()
		h3.wantApplied("last", "v")

		// The rest comes from the log.
		request.Done(true)
		c.tick(2 * heartbeatTicks)
		h3.wantApplied("meanwhile", "v")

		// A second copy of the snapshot is no news, and takes nothing back.
		h3.restore(snapshot)
		h3.wantApplied("meanwhile", "v")
	})
}

func TestAFailedTransferIsTriedAgainAfterAPause(t *testing.T) {
	run(t, func(c *cluster, h1, _, h3 *host) {
		c.leaveBehind(h1, h3)
		h1.takeSnapshotRequest(h3).Done(false)
		c.tick(snapshotWaitTicks - 1)
		if len(h1.snapshots) > 0 {
			c.t.Fatal("the next transfer started without a pause")
		}

		c.tick(2 * heartbeatTicks)
		h3.restore(h1.takeSnapshotRequest(h3).Capture())
		h3.wantApplied("last", "v")
	})
}

func TestAMissingVoterGetsASnapshotThatCannotReplaceAReplica(t *testing.T) {
	run(t, func(c *cluster, h1, _, h3 *host) {
		h3.group.Stop()
		h1.put("k", "v")
		c.deliver(anything)
		c.deliver(ofKind(missing))
		if len(h1.snapshots) > 0 {
			c.t.Fatal("host 3 was given no time to make the replica itself")
		}

		c.tick(snapshotWaitTicks + heartbeatTicks)
		if term := h1.takeSnapshotRequest(h3).Capture().Term; term != 0 {
			c.t.Errorf("the snapshot has the term %d, with which it could replace a replica", term)
		}
	})
}
