package raft

import (
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
)

func TestLostLeadershipLeavesOpenWritesUnknownAndQueuedWritesMisrouted(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		c.setDown(h1, true)
		var open []*fakeCall
		for range maxOpenEntries {
			open = append(open, h1.put("open", "v"))
		}
		queued := h1.put("queued", "v")
		queued.wantWaiting()

		c.setDown(h1, false)
		c.tick(heartbeatTicks)
		h1.wantLeader(h2)
		for _, put := range open {
			put.wantError(errLeadershipLost)
		}
		queued.wantError(op.ErrMisrouted)
	})
}

func TestAWriteThatCommitsAsLeadershipIsLostGetsItsResult(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		put := h1.put("k", "v")
		h1.sync()
		c.deliver(ofType(pb.MsgApp))
		h2.sync()
		acknowledgement := c.intercept(ofType(pb.MsgAppResp))

		c.setDown(h1, true)
		h1.isolated = false
		for range heartbeatTicks {
			h2.scheduler.Tick()
			h2.work()
		}
		newTerm := c.intercept(ofType(pb.MsgHeartbeat).to(h1))

		// One turn of host 1 both commits the entry and learns of the new leader.
		c.arrive(append(acknowledgement, newTerm...))
		h1.wantLeader(h2)
		put.wantSuccess()
	})
}

func TestAFollowerRefusesCallsAsMisrouted(t *testing.T) {
	run(t, func(_ *cluster, _, h2, _ *host) {
		h2.put("k", "v").wantError(op.ErrMisrouted)
		h2.get("k").wantError(op.ErrMisrouted)
	})
}
