package raft

import (
	"strings"
	"testing"
)

func TestANewLeaderReplacesAnUncommittedTailForGood(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		// Host 1 syncs a tail that is longer than what will replace it.
		c.setDown(h1, true)
		for range 3 {
			h1.put("lost", "v")
		}
		h1.sync()
		h2.write("kept", "v")

		c.setDown(h1, false)
		c.tick(2 * heartbeatTicks)
		h1.wantApplied("kept", "v")
		h1.wantApplied("lost", "")

		h1.crash()
		got, _ := h1.group.Last()
		want, _ := h2.group.Last()
		if got != want {
			c.t.Errorf("after a crash, the log of host 1 ends at %+v, and the leader's at %+v", got, want)
		}
	})
}

// writeMuch writes several steps of truncation, and more than is kept for a member that is down.
// Its last write sets "last" to "v".
func (h *host) writeMuch() {
	for range 16 {
		h.write("filler", strings.Repeat("x", 4<<10))
	}
	h.write("last", "v")
	h.tick(heartbeatTicks)
}

// canCatchUp reports whether the host's log still has all that another host lacks.
func (h *host) canCatchUp(other *host) bool {
	return h.group.log.head.Base.Index <= other.group.log.last()
}

func TestTruncationKeepsWhatALiveFollowerNeeds(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		// Host 3 gets no messages, but counts as up.
		h3.isolated = true
		h1.writeMuch()
		if !h1.canCatchUp(h3) {
			c.t.Fatal("the leader has dropped entries that host 3 needs")
		}
		if !h2.canCatchUp(h3) {
			c.t.Fatal("host 2, which may lead next, has dropped entries that host 3 needs")
		}

		h3.isolated = false
		c.tick(3 * heartbeatTicks)
		h3.wantApplied("last", "v")
		if len(h1.snapshots) > 0 {
			c.t.Error("host 3 was to be sent a Raft snapshot")
		}
		for _, h := range c.hosts {
			if bytes := h.group.LogBytes(); bytes >= truncationStepBytes {
				c.t.Errorf("host %d keeps %d bytes of log that no member needs", h.id, bytes)
			}
		}
	})
}
