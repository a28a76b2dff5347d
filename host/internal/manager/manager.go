// Package manager carries out what the zero partition has recorded and not yet
// finished. It is part of the server and no API.
//
// Every host has a manager, which acts only while its host leads the zero
// partition. It remembers nothing that matters: each step is safe to repeat,
// and safe when a deposed manager takes it late, so a new one simply starts
// from what is recorded.
package manager

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// lookInterval is how soon the manager looks again while work is open, and
	// idleInterval otherwise.
	lookInterval = 50 * time.Millisecond
	idleInterval = time.Second
	stepTimeout  = time.Minute
	maxJobs      = 32
)

// Manager is one host's manager.
type Manager struct {
	Self   kv.HostID
	Feed   *lut.Feed
	Vnodes *vnode.Set
	Router *router.Router
	Peers  *peers.Peers
	Log    *slog.Logger

	jobs jobs[lut.SchemaID]
}

// Serve adds the handlers through which any manager has this host act.
func (m *Manager) Serve(handlers wire.Handlers) {
	found.Handle(handlers, func(_ context.Context, descriptors []lut.Descriptor) ([]bool, error) {
		return m.Vnodes.Found(descriptors)
	})
}

// Run manages until ctx ends.
func (m *Manager) Run(ctx context.Context) {
	defer m.jobs.running.Wait()
	for ctx.Err() == nil {
		table, pause := m.Feed.Table(), idleInterval
		for _, schema := range table.Schemas() {
			if schema.State == lut.Serving {
				continue
			}
			if pause = lookInterval; m.leads() {
				m.jobs.start(ctx, schema.ID, m.Log, func(ctx context.Context) error { return m.finishSchema(ctx, schema) })
			}
		}
		wait, cancel := context.WithTimeout(ctx, pause)
		_, _ = m.Feed.WaitFor(wait, table.Version+1)
		cancel()
	}
}

func (m *Manager) leads() bool {
	zero := m.Vnodes.Find(nil)
	return zero != nil && zero.Leader() == m.Self
}

// jobs runs at most one piece of work for each name, so that one which is stuck
// holds up no other.
type jobs[Name comparable] struct {
	running sync.WaitGroup

	mu   sync.Mutex
	busy map[Name]bool
}

func (j *jobs[Name]) start(ctx context.Context, name Name, log *slog.Logger, work func(context.Context) error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.busy[name] || len(j.busy) >= maxJobs {
		return
	}
	if j.busy == nil {
		j.busy = map[Name]bool{}
	}
	j.busy[name] = true
	j.running.Go(func() {
		ctx, cancel := context.WithTimeout(ctx, stepTimeout)
		defer cancel()
		if err := work(ctx); err != nil {
			log.Debug("the manager will try again", "job", name, "error", err)
			pace.Sleep(ctx, 4*lookInterval)
		}
		j.mu.Lock()
		defer j.mu.Unlock()
		delete(j.busy, name)
	})
}
