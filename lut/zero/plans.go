package zero

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/plan"
)

// MaxOpenPlans bounds the plans that are recorded and not finished.
const MaxOpenPlans = 4096

// open records a plan, gives it its id, and so locks its range.
func (c *change) open(p plan.Plan, reason string) plan.ID {
	p.ID = c.addDecision(c.describe(&p), reason, kv.DecisionRunning)
	c.batch.Set(planSection.plan(p.ID), codec.Marshal(p))
	c.state.plans = append(c.state.plans, p)
	return p.ID
}

// close ends a plan, and so unlocks its range.
func (c *change) close(id plan.ID, state kv.DecisionState) {
	c.endDecision(id, state)
	c.batch.Delete(planSection.plan(id))
	c.state.plans = slices.DeleteFunc(c.state.plans, func(p plan.Plan) bool { return p.ID == id })
}

func (s *State) openPlan(id plan.ID) (plan.Plan, bool) {
	if i := slices.IndexFunc(s.plans, func(p plan.Plan) bool { return p.ID == id }); i >= 0 {
		return s.plans[i], true
	}
	return plan.Plan{}, false
}

// plansIn returns the open plans whose ranges overlap r.
func (s *State) plansIn(r kv.Range) (plans []plan.Plan) {
	for _, p := range s.plans {
		if p.Range.Overlaps(r) {
			plans = append(plans, p)
		}
	}
	return plans
}
