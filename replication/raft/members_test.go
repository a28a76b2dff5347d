package raft

import (
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/lut"
)

// addLearner submits a command that adds a learner on host 4, which never answers.
func (h *host) addLearner(fenced bool) *fakeCall {
	next := *h.machine.Descriptor()
	next.Members = append(slices.Clone(next.Members), lut.Member{Host: 4, Replica: 4, Role: lut.Learner})
	next.NextReplica++
	next.Epoch++
	return h.submit(op.Op{Kind: op.Reconfigure, Key: []byte("a"), Value: toJSON(h.t, fakeCommand{Next: &next, Fenced: fenced})})
}

// wantLearners checks the library's configuration on every host.
func (c *cluster) wantLearners(want int) {
	c.t.Helper()
	for _, h := range c.hosts {
		if got := len(h.group.replica.node.Status().Config.Learners); got != want {
			c.t.Fatalf("the library on host %d has %d learners, want %d", h.id, got, want)
		}
	}
}

func TestTheLibraryChangesMembersOnlyIfTheMachineHas(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		// This configuration change is committed everywhere, but every machine refuses it.
		refused := h1.addLearner(true)
		c.settle()
		refused.wantError(errFenced)
		c.wantLearners(0)

		accepted := h1.addLearner(false)
		c.wantLearners(0)
		c.settle()
		accepted.wantSuccess()
		c.wantLearners(1)

		for _, h := range c.hosts {
			h.crash()
		}
		c.settle()
		c.wantLearners(1)
	})
}

func TestOneReconfigurationCommandIsOpenAtATime(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		first := h1.addLearner(true)
		firstEntry := h1.group.log.last()
		second := h1.addLearner(false)
		if h1.group.log.last() != firstEntry {
			c.t.Fatal("the second command was proposed before the first was applied")
		}

		c.settle()
		first.wantError(errFenced)
		second.wantSuccess()
	})
}
