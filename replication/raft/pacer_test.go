package raft

import (
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/lut"
)

var largeValue = strings.Repeat("x", largeEntryBytes+1)

// writeSlowly has a large write take some ticks, after which the pacer owes a rest.
func (h *host) writeSlowly(ticks int) {
	put := h.put("large", largeValue)
	for range ticks {
		h.scheduler.Tick()
	}
	h.settle()
	put.wantSuccess()
}

func TestLargeValuesRestOnlyBesideTheSmallWritesOfAnotherSchema(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		h1.write("small", "v")
		h1.writeSlowly(1)
		h1.writeSlowly(1)

		h1.scheduler.pacer.noteSmallWrite(c.descriptor.Schema() + 1)
		put := h1.put("large", largeValue)
		c.tick(restFactor - 1)
		put.wantWaiting()
		c.tick(1)
		put.wantSuccess()
	})
}

func TestALargeValueGoesInTheEndThoughAnotherGroupsBurstNeverEnds(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		pacer, other := &h1.scheduler.pacer, c.descriptor.Schema()+1
		pacer.noteSmallWrite(other)
		pacer.admit(lut.SchemaID(0), burstBytes, false)
		put := h1.put("large", largeValue)
		for range maxPacedTicks {
			put.wantWaiting()
			pacer.noteSmallWrite(other)
			c.tick(1)
		}
		put.wantSuccess()
	})
}

func TestALeaderThatIsDeposedEndsItsBurst(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		h1.isolated = true
		put := h1.put("large", largeValue)
		c.tick(3 * electionTicks)
		put.wantError(errLeadershipLost)
		if open := h1.scheduler.pacer.openEntries; open != 0 {
			c.t.Errorf("the pacer counts %d open entries", open)
		}
	})
}
