package manager

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// A step that fails is taken again after a pause that doubles.
const (
	firstBackoff = 5 * time.Millisecond
	maxBackoff   = 250 * time.Millisecond
)

// runPlans gives each open plan a goroutine, so that a stuck plan holds up no other. The zero
// partition bounds the number of open plans.
func (m *Manager) runPlans(ctx context.Context, planEnded chan<- struct{}) {
	var running sync.WaitGroup
	defer running.Wait()
	var contexts planContexts
	var lastStarted plan.ID
	for ctx.Err() == nil {
		plans, err := m.plansAfter(ctx, lastStarted)
		if err != nil {
			pace.Sleep(ctx, retryPause)
			continue
		}
		for _, p := range plans {
			lastStarted = p.ID
			contexts.cancel(p.Replaces)
			ctx := contexts.start(ctx, p.ID)
			running.Go(func() {
				defer contexts.cancel(p.ID)
				if p.Kind == plan.Halt {
					m.runHalt(ctx, p)
				} else {
					m.runPlan(ctx, p)
				}
				select {
				case planEnded <- struct{}{}:
				default:
				}
			})
		}
		select {
		case <-m.PlansChanged:
		case <-ctx.Done():
		}
	}
}

// planContexts has a context for each running plan, so that a halt can cancel the plan that it replaces.
type planContexts struct {
	mu      sync.Mutex
	cancels map[plan.ID]context.CancelFunc
}

func (s *planContexts) start(ctx context.Context, id plan.ID) context.Context {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cancels == nil {
		s.cancels = map[plan.ID]context.CancelFunc{}
	}
	ctx, cancel := context.WithCancel(ctx)
	s.cancels[id] = cancel
	return ctx
}

func (s *planContexts) cancel(id plan.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cancel := s.cancels[id]; cancel != nil {
		cancel()
		delete(s.cancels, id)
	}
}

// runPlan carries out any plan but a halt. A plan.Run decides the steps, and runPlan takes them on
// the real network and clock.
func (m *Manager) runPlan(ctx context.Context, p plan.Plan) {
	run := plan.NewRun(p)
	start := time.Now()
	backoff := firstBackoff
	for ctx.Err() == nil {
		table := m.Feed.Table()
		run.Follow(table)
		if schema, _ := table.Schema(lut.SchemaOf(p.Range.Start)); schema.State == lut.Dropping {
			run.Abandon()
		}
		step := run.Next()
		if step.Over() {
			return
		}
		err := m.takeStep(ctx, &p, run, step)
		if err == nil {
			backoff = firstBackoff
			continue
		}
		m.Log.Debug("a step of a plan failed, and will be tried again", "plan", p.ID, "error", err)
		run.Failed(wire.AsError(err), time.Since(start))
		pace.Sleep(ctx, backoff)
		backoff = min(2*backoff, maxBackoff)
	}
}

// takeStep makes one try of a step. If the try succeeds, it gives the outcome to run.
func (m *Manager) takeStep(ctx context.Context, p *plan.Plan, run *plan.Run, step plan.Step) (err error) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	switch {
	case step.Command != nil:
		reply, err := router.Decode[plan.Reply](m.Router.Do(ctx, step.Command.Op()))
		if err == nil {
			run.Applied(reply)
		}
		return err
	case step.Confirm != nil:
		err = m.confirmAll(ctx, step.Confirm)
	case step.Create != nil:
		err = m.Hosts.Resume(ctx, p.To[0], *p)
	case step.Report != nil:
		_, err = m.Router.Command(ctx, zero.Command{Result: &zero.Result{Plan: p.ID, Descriptors: []lut.Descriptor{*step.Report}}})
	default:
		_, err = m.Router.Command(ctx, zero.Command{Result: &zero.Result{Plan: p.ID, Descriptors: step.Finish, Final: true}})
	}
	if err == nil {
		run.Done()
	}
	return err
}

// confirmAll returns nil once every host of a merge has confirmed. A majority is not enough: each
// replica of the left partition takes over the records of the right replica on its own host.
func (m *Manager) confirmAll(ctx context.Context, c *plan.Confirmation) error {
	var calls errgroup.Group
	for _, host := range c.Left.Hosts() {
		calls.Go(func() error { return m.Hosts.Confirm(ctx, host, *c) })
	}
	if err := calls.Wait(); err != nil {
		return plan.ErrStuck.Withf("%v", err)
	}
	return nil
}
