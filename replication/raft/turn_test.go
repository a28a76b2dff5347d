package raft

import (
	"errors"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
)

func TestACallIsFinishedThoughItsTurnHasAFault(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		// With the second entry, the follower hears that the first is committed, and holds it back.
		for _, value := range []string{"first", "second"} {
			h1.put("key", value)
			c.settle()
		}
		h2.machine.fault = errors.New("the disk has failed")

		h2.get("key").wantError(op.ErrMisrouted)
		if len(h2.faults) != 1 {
			c.t.Fatalf("the host was told of the faults %v, want one", h2.faults)
		}
		h2.faults = nil
	})
}

func TestAWriteTakesTwoTurnsAtTheLeaderAndOneAtEachFollower(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		h1.write("k", "v")
		for _, h := range c.hosts {
			h.turns = 0
		}
		put := h1.put("k", "v")
		h1.sync()
		c.deliver(anything)
		for _, follower := range []*host{h2, h3} {
			follower.sync()
			c.deliver(anything)
			put.wantSuccess()
		}
		if h1.turns != 2 || h2.turns != 1 || h3.turns != 1 {
			c.t.Errorf("the hosts have run %d, %d and %d turns", h1.turns, h2.turns, h3.turns)
		}
	})
}

func TestAGroupThatSendsEntriesSendsNoHeartbeats(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		for range 3 * electionTicks {
			h1.write("k", "v")
			c.tick(1)
		}
		c.wantSent(0, func(p packet) bool { return p.message.is(pb.MsgHeartbeat) || p.message.is(pb.MsgPreVote) })

		h1.write("k", "last")
		c.tick(2 * heartbeatTicks)
		h2.wantApplied("k", "last")
	})
}
