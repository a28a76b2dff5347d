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

// runPlans gives each open plan a goroutine, so that one which is stuck holds up
// no other. The zero partition bounds their number.
func (m *Manager) runPlans(ctx context.Context, ended chan<- struct{}) {
	var running sync.WaitGroup
	defer running.Wait()
	var stops stops
	for last := plan.ID(0); ctx.Err() == nil; {
		plans, err := m.plansAfter(ctx, last)
		if err != nil {
			pace.Sleep(ctx, retryPause)
			continue
		}
		for _, p := range plans {
			last = p.ID
			stops.stop(p.Replaces)
			ctx := stops.start(ctx, p.ID)
			running.Go(func() {
				defer stops.stop(p.ID)
				if p.Kind == plan.Halt {
					m.halt(ctx, p)
				} else {
					m.carryOut(ctx, p)
				}
				select {
				case ended <- struct{}{}:
				default:
				}
			})
		}
		select {
		case <-m.Vnodes.Planned():
		case <-ctx.Done():
		}
	}
}

// stops can end the goroutine of any plan, as a halt needs.
type stops struct {
	mu      sync.Mutex
	cancels map[plan.ID]context.CancelFunc
}

func (s *stops) start(ctx context.Context, id plan.ID) context.Context {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cancels == nil {
		s.cancels = map[plan.ID]context.CancelFunc{}
	}
	ctx, s.cancels[id] = context.WithCancel(ctx)
	return ctx
}

func (s *stops) stop(id plan.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cancel := s.cancels[id]; cancel != nil {
		cancel()
		delete(s.cancels, id)
	}
}

func (m *Manager) plansAfter(ctx context.Context, id plan.ID) (plans []plan.Plan, _ error) {
	for {
		answer, err := m.query(ctx, zero.Query{Plans: &id})
		if plans = append(plans, answer.Plans...); err != nil || !answer.MorePlans {
			return plans, err
		}
		id = plans[len(plans)-1].ID
	}
}

func (m *Manager) query(ctx context.Context, query zero.Query) (zero.Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	return m.Router.Query(ctx, query)
}

// carryOut drives a run of the plan on the real network and clock.
func (m *Manager) carryOut(ctx context.Context, p plan.Plan) {
	run, start, backoff := plan.NewRun(p), time.Now(), firstBackoff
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
		err := m.take(ctx, &p, run, step)
		if err == nil {
			backoff = firstBackoff
			continue
		}
		m.Log.Debug("a plan waits", "plan", p.ID, "error", err)
		run.Failed(wire.AsError(err), time.Since(start))
		pace.Sleep(ctx, backoff)
		backoff = min(2*backoff, maxBackoff)
	}
}

func (m *Manager) take(ctx context.Context, p *plan.Plan, run *plan.Run, step plan.Step) (err error) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	switch {
	case step.Order != nil:
		reply, err := router.Decode[plan.Reply](m.Router.Do(ctx, step.Order.Op()))
		if err == nil {
			run.Applied(reply)
		}
		return err
	case step.Confirm != nil:
		err = m.confirmAll(ctx, step.Confirm)
	case step.Found != nil:
		_, err = resume.Call(ctx, m.Peers.Caller(p.To[0]), *p)
	case step.Report != nil:
		_, err = m.Router.Command(ctx, zero.Command{Result: &zero.Result{Plan: p.ID, Views: []lut.Descriptor{*step.Report}}})
	default:
		_, err = m.Router.Command(ctx, zero.Command{Result: &zero.Result{Plan: p.ID, Views: step.Finish, Final: true}})
	}
	if err == nil {
		run.Done()
	}
	return err
}

func (m *Manager) confirmAll(ctx context.Context, c *plan.Confirmation) error {
	var calls errgroup.Group
	for _, host := range c.Left.Hosts() {
		calls.Go(func() error {
			_, err := confirm.Call(ctx, m.Peers.Caller(host), *c)
			return err
		})
	}
	if err := calls.Wait(); err != nil {
		return plan.ErrStuck.Withf("%v", err)
	}
	return nil
}
