// Package manager carries out what the zero partition has recorded and not yet
// finished, and runs the balancer's global level. It is part of the server and
// no API.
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

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// officePoll is how often a host looks whether it leads the zero partition.
	officePoll = 100 * time.Millisecond
	// tryTimeout bounds one try of one step, and retryPause follows a failure.
	tryTimeout = 5 * time.Second
	retryPause = 200 * time.Millisecond
	// maxCalls bounds the calls that one job has open.
	maxCalls = 64

	// found has a host make its replicas of new partitions. It answers whether
	// each exists.
	found   = wire.Method[[]lut.Descriptor, []bool](wire.KindCreateReplicas)
	confirm = wire.Method[plan.Confirmation, wire.None](wire.KindConfirm)
	halt    = wire.Method[[]lut.LogID, vnode.Halted](wire.KindHalt)
	resume  = wire.Method[plan.Plan, wire.None](wire.KindResume)
)

// Manager is one host's manager.
type Manager struct {
	Self     kv.HostID
	Feed     *lut.Feed
	Vnodes   *vnode.Set
	Router   *router.Router
	Peers    *peers.Peers
	Surveyor *survey.Surveyor
	Policy   balancer.GlobalPolicy
	Log      *slog.Logger
}

// Serve adds the handlers through which any manager has this host act.
func (m *Manager) Serve(handlers wire.Handlers) {
	found.Handle(handlers, func(_ context.Context, descriptors []lut.Descriptor) ([]bool, error) {
		return m.Vnodes.Create(descriptors)
	})
	confirm.Handle(handlers, func(ctx context.Context, c plan.Confirmation) (wire.None, error) {
		return wire.None{}, m.Vnodes.Confirm(ctx, &c)
	})
	halt.Handle(handlers, func(_ context.Context, logs []lut.LogID) (vnode.Halted, error) { return m.Vnodes.Halt(logs) })
	resume.Handle(handlers, func(_ context.Context, p plan.Plan) (wire.None, error) {
		if p.Successor == nil {
			return wire.None{}, kv.ErrInvalid.Withf("plan %d has no heir", p.ID)
		}
		return wire.None{}, m.Vnodes.Resume(p.ID, p.Successor)
	})
}

// Run manages, whenever the host leads the zero partition, until ctx ends.
func (m *Manager) Run(ctx context.Context) {
	for pace.Sleep(ctx, officePoll) {
		if m.leads() {
			m.holdOffice(ctx)
		}
	}
}

func (m *Manager) holdOffice(ctx context.Context) {
	ctx, resign := context.WithCancel(ctx)
	var running sync.WaitGroup
	// ended holds a signal after a plan has ended.
	ended := make(chan struct{}, 1)
	running.Go(func() { m.finishSchemas(ctx) })
	running.Go(func() { m.runPlans(ctx, ended) })
	running.Go(func() { m.runRounds(ctx, ended) })
	running.Go(func() { m.mendForgotten(ctx) })
	for pace.Sleep(ctx, officePoll) && m.leads() {
	}
	resign()
	running.Wait()
}

func (m *Manager) leads() bool {
	zero := m.Vnodes.Find(nil)
	return zero != nil && zero.Leader() == m.Self
}
