package raft

import (
	"slices"
	"testing"
)

// wantAwake checks that the scheduler ticks the group on exactly these hosts.
func (c *cluster) wantAwake(want ...*host) {
	c.t.Helper()
	for _, h := range c.hosts {
		ticked := len(h.scheduler.ticking.groups) > 0
		if ticked != slices.Contains(want, h) {
			c.t.Fatalf("on host %d, awake is %v", h.id, ticked)
		}
	}
}

func TestAnIdleGroupQuiescesAndAWriteWakesIt(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		c.tick(idleTicks - 1)
		c.wantAwake(h1, h2, h3)
		c.tick(1)
		c.wantAwake()

		c.sent = nil
		c.tick(10 * electionTicks)
		c.wantSent(0, anything)

		h1.write("k", "v")
		c.wantAwake(h1, h2, h3)
		c.tick(idleTicks)
		c.wantAwake()
		h3.wantApplied("k", "v")
	})
}

func TestAReadWakesOnlyTheLeader(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		h1.write("k", "v")
		c.tick(idleTicks)
		get := h1.get("k")
		c.settle()
		get.wantValue("v")
		c.wantAwake(h1)
	})
}

func TestQuiescedFollowersElectALeaderOnceTheOldLeadersHostIsDown(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		c.tick(idleTicks)
		c.wantAwake()
		c.setDown(h1, true)
		h3.wantLeader(h2)
	})
}

func TestAFollowerThatMissesTheLastHeartbeatMakesTheLeaderTryAgain(t *testing.T) {
	run(t, func(c *cluster, h1, _, h3 *host) {
		term := h1.group.log.term()
		c.lose = ofKind(quiesce).to(h3)
		c.tick(idleTicks)
		c.wantAwake(h3)

		c.lose = nil
		c.tick(2*electionTicks + idleTicks)
		c.wantAwake()
		h3.wantLeader(h1)
		if h1.group.log.term() != term {
			c.t.Error("the lost heartbeat has cost an election")
		}
	})
}

func TestALaggingFollowerKeepsTheLeaderAwakeOnlyWhileItIsUp(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		h3.isolated = true
		h1.write("k", "v")
		c.tick(2 * idleTicks)
		c.wantAwake(h1, h2, h3)

		c.setDown(h3, true)
		c.tick(idleTicks)
		c.wantAwake(h3)

		c.setDown(h3, false)
		c.tick(2 * idleTicks)
		h3.wantApplied("k", "v")
		c.wantAwake()
	})
}
