package admin

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// planPoll is how often the journal is read while a user's plan runs.
const planPoll = 20 * time.Millisecond

type partitionHandler = func(context.Context, wire.Write[wire.PartitionChange]) (wire.Outcome, error)

// planHandler returns the handler that proposes a plan of one kind, and waits until the plan has ended.
func (a *Admin) planHandler(kind plan.Kind) partitionHandler {
	return func(ctx context.Context, w wire.Write[wire.PartitionChange]) (wire.Outcome, error) {
		if err := kv.CheckKey(w.Change.Key); err != nil {
			return wire.Outcome{}, err
		}
		schema, err := a.serving(ctx, wire.SchemaQuery{Name: w.Change.Schema, Fresh: true})
		if err != nil {
			return wire.Outcome{}, err
		}
		draft := zero.Draft{Kind: kind, Key: schema.ID.Key(w.Change.Key), Replace: w.Change.From, With: w.Change.To, Reason: zero.ByUser}
		if kind == plan.Split {
			draft.Cut = &plan.Cut{Boundary: lut.Pinned}
		}
		if kind == plan.Merge && schema.Store == kv.Memory && len(w.Change.Key) > 0 {
			if err := a.colocate(ctx, draft.Key); err != nil {
				return wire.Outcome{}, err
			}
		}
		return a.change(ctx, w.ID, zero.Command{Propose: []zero.Draft{draft}}, a.awaitPlan)
	}
}

// colocate moves the partition that begins at key onto its left neighbour's hosts. A merge in
// memory does not do that itself.
func (a *Admin) colocate(ctx context.Context, key []byte) error {
	ctx, cancel := context.WithTimeout(ctx, finishTimeout)
	defer cancel()
	table, _, err := a.query(ctx, zero.Query{})
	if err != nil {
		return err
	}
	to := table.HostsFor(op.LastKeyBefore(key))
	if plan.SameHosts(to, table.HostsFor(key)) {
		return nil
	}
	move := zero.Draft{Kind: plan.Move, Key: key, To: to, Reason: zero.ByUser}
	outcome, err := a.Router.Command(ctx, zero.Command{Propose: []zero.Draft{move}})
	if err != nil {
		return err
	}
	return a.awaitPlan(ctx, outcome)
}

func (a *Admin) awaitPlan(ctx context.Context, outcome zero.Outcome) error {
	for {
		_, answer, _ := a.query(ctx, zero.Query{Journal: &zero.JournalQuery{Through: outcome.Plan, Limit: 1}})
		found := answer.Decisions()
		switch {
		case len(found) == 1 && found[0].State == kv.DecisionDone:
			return nil
		case len(found) == 1 && found[0].State == kv.DecisionAbandoned:
			return kv.ErrRefused.Withf("the cluster gave up the plan to %s, as a host that it needs does not answer: see `caracal status`", found[0].Action)
		}
		if !pace.Sleep(ctx, planPoll) {
			return errUnfinished
		}
	}
}
