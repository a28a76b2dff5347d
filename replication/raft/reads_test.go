package raft

import (
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
)

func TestADeposedLeaderServesNoRead(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		h1.write("k", "old")
		c.setDown(h1, true)
		h2.write("k", "new")

		// Host 1 is back, and has heard nothing of the election.
		h1.isolated = false
		h1.wantLeader(h1)
		get := h1.get("k")
		c.settle()
		c.wantSent(2, ofKind(readIndexRequest))
		c.wantSent(0, ofKind(readIndexAck))
		get.wantWaiting()

		c.tick(heartbeatTicks)
		get.wantError(op.ErrMisrouted)
	})
}

func TestAVoterStopsConfirmingReadsBeforeItsVoteLeaves(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		h3.slowDisk = true
		c.setDown(h1, true)
		c.wantSent(1, ofType(pb.MsgVote).from(h2).to(h3))
		c.wantSent(0, ofType(pb.MsgVoteResp))

		h1.isolated = false
		get := h1.get("k")
		c.deliver(ofKind(readIndexRequest).to(h3))
		c.wantSent(0, ofKind(readIndexAck))
		get.wantWaiting()
	})
}

func TestAnAcknowledgementOfAnOlderRoundDoesNotCount(t *testing.T) {
	run(t, func(c *cluster, h1, _, h3 *host) {
		c.table.RaisedTo = 0 // Every round has requests of its own.
		h1.write("k", "v")
		first := h1.get("k")
		c.deliver(ofKind(readIndexRequest))
		late := c.intercept(ofKind(readIndexAck).from(h3))

		// This read comes while the first round is open, so that round does not cover it.
		second := h1.get("k")
		c.deliver(ofKind(readIndexAck))
		first.wantValue("v")
		second.wantWaiting()

		c.arrive(late)
		second.wantWaiting()

		c.settle()
		second.wantValue("v")
	})
}

func TestAnAcknowledgementOfAnOlderTermDoesNotCount(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		h1.write("k", "v")
		h1.get("k")
		c.deliver(ofKind(readIndexRequest))
		late := c.intercept(ofKind(readIndexAck))

		// After a restart host 1 leads a new term, and numbers its rounds from the start.
		h1.crash()
		c.settle()
		get := h1.get("k")
		if h1.group.reads.round != late[0].message.round {
			c.t.Fatal("the two rounds have different numbers, so the term is not what tells them apart")
		}
		c.arrive(late)
		get.wantWaiting()

		c.settle()
		get.wantValue("v")
	})
}

func TestANewLeaderServesNoReadBeforeAnEntryOfItsTermIsApplied(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		// The write is acknowledged, but the followers have not heard that it is committed.
		h1.write("k", "v")
		c.lose = ofType(pb.MsgApp)
		c.setDown(h1, true)
		h2.wantLeader(h2)
		h2.wantApplied("k", "")

		get := h2.get("k")
		c.tick(heartbeatTicks)
		get.wantWaiting()

		c.lose = nil
		c.tick(heartbeatTicks)
		get.wantValue("v")
	})
}

func TestARoundAsksTheQuickestMajorityAndAtTheNextTickAllVoters(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		c.table.RaisedTo = 0 // Every round has requests of its own.
		h1.write("k", "v")
		h1.get("k")
		c.deliver(ofKind(readIndexRequest).to(h3))
		c.settle()
		c.sent = nil

		h3.isolated = true
		get := h1.get("k")
		c.settle()
		c.wantSent(0, ofKind(readIndexRequest).to(h2))
		get.wantWaiting()

		c.tick(1)
		get.wantValue("v")
	})
}
