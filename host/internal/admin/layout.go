package admin

import (
	"context"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// planPoll is how often a user's plan is looked at until it ends.
const planPoll = 20 * time.Millisecond

type partitionHandler = func(context.Context, wire.Write[wire.PartitionChange]) (wire.Outcome, error)

// replan returns the handler that has a plan of a kind carried out.
func (a *Admin) replan(kind plan.Kind) partitionHandler {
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
			if err := a.gather(ctx, draft.Key); err != nil {
				return wire.Outcome{}, err
			}
		}
		return a.change(ctx, w.ID, zero.Command{Propose: []zero.Draft{draft}}, a.awaitPlan)
	}
}

// gather moves the partition that begins at key onto its left neighbour's hosts. A merge in
// memory does not do that itself.
func (a *Admin) gather(ctx context.Context, key []byte) error {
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
	outcome, err := a.Router.Command(ctx, zero.Command{Propose: []zero.Draft{{Kind: plan.Move, Key: key, To: to, Reason: zero.ByUser}}})
	if err != nil {
		return err
	}
	return a.awaitPlan(ctx, outcome)
}

func (a *Admin) awaitPlan(ctx context.Context, outcome zero.Outcome) error {
	for {
		_, answer, _ := a.query(ctx, zero.Query{Journal: &zero.JournalQuery{Through: outcome.Plan, Limit: 1}})
		switch found := answer.Decisions(); {
		case len(found) == 1 && found[0].State == kv.DecisionDone:
			return nil
		case len(found) == 1 && found[0].State == kv.DecisionAbandoned:
			return kv.ErrRefused.Withf("the cluster gave up the plan to %s, as a host that it needs does not answer: see `caracal status`", found[0].Action)
		case !pace.Sleep(ctx, planPoll):
			return errUnfinished
		}
	}
}

func (a *Admin) drain(ctx context.Context, w wire.Write[wire.HostChange]) (wire.Outcome, error) {
	if w.Change.Cancel {
		return a.mark(ctx, w, lut.Active)
	}
	return a.mark(ctx, w, lut.Draining)
}

func (a *Admin) remove(ctx context.Context, w wire.Write[wire.HostChange]) (wire.Outcome, error) {
	return a.mark(ctx, w, lut.Removed)
}

func (a *Admin) mark(ctx context.Context, w wire.Write[wire.HostChange], state lut.HostState) (wire.Outcome, error) {
	table, _, err := a.query(ctx, zero.Query{})
	if err != nil {
		return wire.Outcome{}, err
	}
	mark := zero.Mark{Host: w.Change.Host, State: &state, Reason: zero.ByUser, Down: a.Surveyor.Down(ctx, table)}
	if state == lut.Removed && slices.Contains(mark.Down, mark.Host) {
		if err := a.checkNoCopyTo(ctx, mark.Host, mark.Down); err != nil {
			return wire.Outcome{}, err
		}
	}
	return a.change(ctx, w.ID, zero.Command{Mark: &mark}, nil)
}

// checkNoCopyTo has the client try again while a plan would give a host that is down a replica
// which the partition's majority then needs. The zero partition refuses to remove that host, and
// every later try would get the same answer. But such a plan is given up within seconds.
func (a *Admin) checkNoCopyTo(ctx context.Context, host kv.HostID, down []kv.HostID) error {
	hasMajority := func(hosts []kv.HostID) bool {
		up := slices.DeleteFunc(slices.Clone(hosts), func(id kv.HostID) bool { return slices.Contains(down, id) })
		return len(up) > len(hosts)/2
	}
	for after := plan.ID(0); ; {
		_, answer, err := a.query(ctx, zero.Query{Plans: &after})
		for _, p := range answer.Plans {
			if slices.Contains(p.To, host) && hasMajority(p.From) && !hasMajority(p.To) {
				return kv.ErrUnavailable.Withf("host %d cannot be removed until the cluster has given up copying a partition to it: see `caracal balancer status`", host)
			}
			after = p.ID
		}
		if err != nil || !answer.MorePlans {
			return err
		}
	}
}

func (a *Admin) pause(ctx context.Context, w wire.Write[bool]) (wire.Outcome, error) {
	return a.change(ctx, w.ID, zero.Command{Pause: &w.Change}, nil)
}
