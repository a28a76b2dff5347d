package host

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	announceInterval = 250 * time.Millisecond
	// removalGrace is how long a host goes on after it has seen its own removal. The client that has
	// removed the host may be waiting for this host's answer.
	removalGrace = 500 * time.Millisecond
)

// announce keeps this host's entry in the table up to date, as after a restart on another address,
// until ctx ends. If the table shows that the host has been removed, announce calls fault.
func (m *member) announce(ctx context.Context, fault func(error)) {
	needsAction := func(t *lut.Table) bool {
		listed, ok := t.Host(m.self.ID)
		outdated := listed != listed.Describing(m.self)
		return ok && (outdated || listed.State == lut.Removed)
	}
	for {
		table, err := m.feed.Wait(ctx, needsAction)
		if err != nil {
			return
		}
		if listed, _ := table.Host(m.self.ID); listed.State == lut.Removed {
			if pace.Sleep(ctx, removalGrace) {
				fault(lut.ErrRemoved(m.self.ID))
			}
			return
		}
		// If the command fails, the entry stays outdated and the loop sends it again.
		_, _ = m.router.Command(ctx, zero.Command{Enrol: &m.self})
		if !pace.Sleep(ctx, announceInterval) {
			return
		}
	}
}
