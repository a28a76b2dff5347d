package admin

import (
	"context"
	"slices"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

func (a *Admin) drain(ctx context.Context, w wire.Write[wire.HostChange]) (wire.Outcome, error) {
	if w.Change.Cancel {
		return a.setHostState(ctx, w, lut.Active)
	}
	return a.setHostState(ctx, w, lut.Draining)
}

func (a *Admin) remove(ctx context.Context, w wire.Write[wire.HostChange]) (wire.Outcome, error) {
	return a.setHostState(ctx, w, lut.Removed)
}

func (a *Admin) setHostState(ctx context.Context, w wire.Write[wire.HostChange], state lut.HostState) (wire.Outcome, error) {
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
	var after plan.ID
	for {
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
