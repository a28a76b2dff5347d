// Package watchdog frees a host's partitions from plans whose manager has gone, or cannot see that
// they are stuck. It is part of the server and no API.
package watchdog

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// thawInterval is the least time that a partition stays frozen before its own leader abandons the
	// merge. A manager would have abandoned the merge sooner.
	thawInterval     = 2500 * time.Millisecond
	strandedInterval = time.Second
	tryTimeout       = 3 * time.Second
)

// Watchdog watches the partitions of one host.
type Watchdog struct {
	Self   kv.HostID
	Feed   *lut.Feed
	Vnodes *vnode.Set
	Router *router.Router
}

// ThawFrozen abandons each merge that keeps a partition frozen for a whole thawInterval, until ctx
// ends. The partition then serves again even while the zero partition, and so the manager, is down.
func (w *Watchdog) ThawFrozen(ctx context.Context) {
	var frozenBefore map[lut.LogID]plan.ID
	pace.Every(ctx, thawInterval, func() {
		frozen := map[lut.LogID]plan.ID{}
		for _, v := range w.Vnodes.Reconfiguring() {
			if v.Leader() != w.Self {
				continue
			}
			guard := v.Guard()
			if !guard.Frozen() {
				continue
			}
			d := v.Descriptor()
			frozen[d.Log] = guard.Plan
			if frozenBefore[d.Log] == guard.Plan {
				w.thaw(ctx, d, guard.Plan)
			}
		}
		frozenBefore = frozen
	})
}

func (w *Watchdog) thaw(ctx context.Context, d *lut.Descriptor, id plan.ID) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	// After a failure the partition is still frozen, so ThawFrozen tries again.
	_ = plan.Thaw(d, id, func(command *plan.Command) (plan.Reply, error) {
		return router.Decode[plan.Reply](w.Router.Do(ctx, command.Op()))
	})
}

// ReportStranded reports to the zero partition, until ctx ends, each partition in memory that has lost
// its quorum in a joint configuration. The plan's manager may never have heard that the joint
// configuration began, and the table would then show no reason to halt the partition.
func (w *Watchdog) ReportStranded(ctx context.Context) {
	var reportedBefore map[*lut.Descriptor]bool
	pace.Every(ctx, strandedInterval, func() {
		table := w.Feed.Table()
		reported := map[*lut.Descriptor]bool{}
		for _, v := range w.Vnodes.Reconfiguring() {
			d := v.Descriptor()
			if !d.InMemory || !d.Joint() || !table.Stranded(d) {
				continue
			}
			if reportedBefore[d] {
				reported[d] = true
				continue
			}
			err := w.report(ctx, v.Guard().Plan, d)
			reported[d] = err == nil
		}
		reportedBefore = reported
	})
}

func (w *Watchdog) report(ctx context.Context, id plan.ID, d *lut.Descriptor) error {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	_, err := w.Router.Command(ctx, zero.Command{Result: &zero.Result{Plan: id, Descriptors: []lut.Descriptor{*d}}})
	return err
}
