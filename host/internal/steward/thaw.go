package steward

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// thawInterval is the least that a partition stays frozen before its own leader
// gives the merge up. A manager would have done so sooner.
const thawInterval = 2500 * time.Millisecond

// thawForgotten ends the merges that have lost their manager with a partition
// frozen, so that its data is served while the zero partition is down.
func (s *Steward) thawForgotten(ctx context.Context) {
	var before map[lut.LogID]plan.ID
	pace.Every(ctx, thawInterval, func() {
		frozen := map[lut.LogID]plan.ID{}
		for _, v := range s.Vnodes.All() {
			if v.Leader() != s.Self {
				continue
			}
			if guard, d := v.Guard(), v.Descriptor(); guard.Frozen() {
				if frozen[d.Log] = guard.Plan; before[d.Log] == guard.Plan {
					s.thaw(ctx, d, guard.Plan)
				}
			}
		}
		before = frozen
	})
}

func (s *Steward) thaw(ctx context.Context, d *lut.Descriptor, id plan.ID) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	// What fails is tried again while the partition stays frozen.
	_ = plan.Thaw(d, id, func(order *plan.Command) (plan.Reply, error) {
		return router.Decode[plan.Reply](s.Router.Do(ctx, order.Op()))
	})
}
