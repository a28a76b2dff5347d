package raft

import (
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"
)

func TestAFollowerAcknowledgesOnlyWhatItHasSynced(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		h1.put("k", "v")
		entry := h1.group.log.last()
		appends := c.intercept(ofType(pb.MsgApp))
		c.arrive(appends)
		c.wantSent(0, ofType(pb.MsgAppResp))

		// A repeated append writes nothing, but its acknowledgement would cover the same entry.
		c.arrive(appends)
		c.wantSent(0, ofType(pb.MsgAppResp))

		h2.sync()
		c.wantSent(2, ofType(pb.MsgAppResp).from(h2))
		c.wantSent(0, ofType(pb.MsgAppResp).from(h3))

		h2.crash()
		h3.crash()
		if h2.group.log.last() != entry {
			c.t.Error("host 2 has lost an entry that it acknowledged")
		}
		if h3.group.log.last() == entry {
			c.t.Error("host 3 has kept an entry without a sync, so the crash proves nothing")
		}
	})
}

func TestALeaderCountsItsOwnLogOnlyOnceItIsSynced(t *testing.T) {
	run(t, func(c *cluster, h1, _, h3 *host) {
		h3.isolated = true
		h1.slowDisk = true
		put := h1.put("k", "v")
		c.settle()
		c.wantSent(1, ofType(pb.MsgAppResp))
		put.wantWaiting()

		h1.sync()
		put.wantSuccess()
	})
}

func TestAnAcknowledgedWriteSurvivesALossOfPowerEverywhere(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		h1.write("k", "v")
		for _, h := range c.hosts {
			h.crash()
		}
		c.settle()

		get := h1.get("k")
		c.settle()
		get.wantValue("v")
	})
}

func TestNothingIsAcknowledgedAfterAFailedSync(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		h2.disk.FailSyncs()
		h1.put("k", "v")
		appends := c.intercept(ofType(pb.MsgApp).to(h2))
		c.arrive(appends)
		h2.sync()
		if len(h2.faults) != 1 {
			c.t.Fatalf("the host was told of the faults %v, want one", h2.faults)
		}
		h2.faults = nil

		// This acknowledgement needs no sync of its own.
		c.arrive(appends)
		h2.sync()
		c.wantSent(0, ofType(pb.MsgAppResp).from(h2))
	})
}

func TestAVoteLeavesOnlyOnceItIsSynced(t *testing.T) {
	runUnelected(t, func(c *cluster, h1, h2, h3 *host) {
		h2.slowDisk = true
		h3.slowDisk = true
		c.settle()
		c.wantSent(2, ofType(pb.MsgVote))
		c.wantSent(0, ofType(pb.MsgVoteResp))

		h2.sync()
		c.wantSent(1, ofType(pb.MsgVoteResp))
		h2.crash()
		if vote := h2.group.log.head.Vote; vote != uint64(h1.group.Replica()) {
			c.t.Errorf("after a crash, host 2 has its vote for replica %d", vote)
		}
	})
}

func TestACandidateAsksForVotesOnlyOnceItsTermIsSynced(t *testing.T) {
	runUnelected(t, func(c *cluster, h1, _, _ *host) {
		oldTerm := h1.group.log.term()
		h1.slowDisk = true
		c.settle()
		if h1.group.log.term() != oldTerm+1 {
			c.t.Fatal("host 1 has not become a candidate")
		}
		c.wantSent(0, ofType(pb.MsgVote))

		h1.sync()
		c.wantSent(2, ofType(pb.MsgVote))
		h1.crash()
		if term := h1.group.log.term(); term != oldTerm+1 {
			c.t.Errorf("host 1 asked for votes in term %d, and is back in term %d after a crash", oldTerm+1, term)
		}
	})
}
