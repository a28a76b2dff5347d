package manager

import (
	"context"

	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

func (m *Manager) query(ctx context.Context, query zero.Query) (zero.Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	return m.Router.Query(ctx, query)
}

// plansAfter returns the open plans with a higher id than the one given.
func (m *Manager) plansAfter(ctx context.Context, id plan.ID) ([]plan.Plan, error) {
	var plans []plan.Plan
	for {
		answer, err := m.query(ctx, zero.Query{Plans: &id})
		plans = append(plans, answer.Plans...)
		if err != nil || !answer.MorePlans {
			return plans, err
		}
		id = plans[len(plans)-1].ID
	}
}

// send makes one try of a command. If the command is lost, the caller's next step decides it again.
func (m *Manager) send(ctx context.Context, command zero.Command) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	_, err := m.Router.Command(ctx, command)
	switch {
	case err != nil:
		m.Log.Debug("a decision was not recorded", "error", err)
	case command.Mark != nil && command.Mark.Dead:
		m.Log.Warn("a host is given up as dead, and its replicas are rebuilt", "host", command.Mark.Host)
	}
}
