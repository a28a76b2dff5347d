package raft

import (
	"errors"
	"testing"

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
