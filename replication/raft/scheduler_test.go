package raft

import (
	"fmt"
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func (h *host) wantWaiting(want ...lut.LogID) {
	h.t.Helper()
	if got := h.scheduler.Waiting(); !slices.Equal(got, want) {
		h.t.Fatalf("the groups %v wait for a turn, want %v", got, want)
	}
}

func TestTheCallerChoosesWhichGroupHasItsTurn(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		for _, log := range []lut.LogID{30, 10, 20} {
			d := lut.NewDescriptor(log, c.descriptor.Range, []kv.HostID{1, 2, 3})
			g, err := h1.scheduler.Load(loadFakeMachine(c.t, h1.engine, &d))
			must(c.t, err)
			g.Start(false)
		}
		h1.wantWaiting(30, 10, 20)
		if h1.scheduler.RunTurn(3) {
			c.t.Fatal("a turn was run for a position beyond the queue")
		}

		// The group campaigns, and queues again to count its own pre-vote.
		h1.scheduler.RunTurn(1)
		h1.wantWaiting(30, 20, 10)
		h1.work()

		// Ticks go in the order in which the groups woke, and news of a host in the order of logs.
		h1.scheduler.Tick()
		h1.wantWaiting(7, 10, 30, 20)
		h1.work()
		h1.scheduler.HostChanged(2)
		h1.wantWaiting(7, 10, 20, 30)
	})
}

func TestOneSeedGivesTheSameMessagesAtTheSameTicks(t *testing.T) {
	var traces [2][]string
	for i := range traces {
		t.Run(fmt.Sprint("run ", i), func(t *testing.T) {
			run(t, func(c *cluster, h1, h2, _ *host) {
				// No host is told that host 1 is gone, so the random election timeouts decide.
				h1.isolated = true
				for tick := range 6 * electionTicks {
					c.sent = nil
					c.tick(1)
					for _, p := range c.sent {
						traces[i] = append(traces[i], fmt.Sprintf("tick %d: %x", tick, p.message.Append(nil)))
					}
				}
				if leader := h2.group.Leader(); leader == 0 || leader == h1.id {
					c.t.Fatal("there has been no election")
				}
			})
		})
	}
	if !slices.Equal(traces[0], traces[1]) {
		t.Errorf("two runs differ:\n%q\n%q", traces[0], traces[1])
	}
}
