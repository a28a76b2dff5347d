package raft

import (
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

func TestAGroupThatIsAskedForElectsAheadOfTheBacklog(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		groups := c.addGroups(2 * backlogGroupsPerTick)
		c.tick(3 * idleTicks)
		leaderAtHost2 := func(i int) kv.HostID { return h2.scheduler.groups[groups[i].replica.logID].Leader() }
		asked, unasked := len(groups)-1, len(groups)-2

		c.setDown(h1, true)
		h2.scheduler.groups[groups[asked].replica.logID].Hurry()
		c.settle()
		if leaderAtHost2(0) != h2.id || leaderAtHost2(asked) != h2.id || leaderAtHost2(unasked) != h1.id {
			c.t.Fatalf("the first group is led by host %d, the one asked for by %d, and its neighbour by %d",
				leaderAtHost2(0), leaderAtHost2(asked), leaderAtHost2(unasked))
		}

		c.tick(2)
		for i := range groups {
			if leaderAtHost2(i) != h2.id {
				c.t.Fatalf("group %d has elected no leader", i)
			}
		}
	})
}

func TestADeadLeadersLastAppendDoesNotPutTheElectionOff(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		h1.put("k", "v")
		for _, p := range c.intercept(anything) {
			c.hosts[p.to-1].scheduler.Deliver(p.from, p.message)
		}
		c.setDown(h1, true)
		h2.wantLeader(h2)
	})
}
