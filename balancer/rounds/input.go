package rounds

import (
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// Input is what the manager knows at one step.
type Input struct {
	// Now is the time on any monotonic clock.
	Now time.Duration
	// Table shows every plan that has left Plans.
	Table *lut.Table
	Stats []zero.Stats
	// Plans holds the open plans.
	Plans []plan.Plan

	// MoveAny asks a host, which answers with Describe of its partitions.
	MoveAny func(kv.HostID, balancer.Want) []balancer.Partition
	// Survey returns Describe of the first partitions of r, at most limit, as
	// their leaders report them. It leaves out any whose leader does not answer.
	Survey func(r kv.Range, limit int) []balancer.Partition
}

// Describe returns a partition of a user's schema for the policies, without its figures.
func Describe(table *lut.Table, d *lut.Descriptor) balancer.Partition {
	schema, _ := table.Schema(d.Schema())
	return balancer.Partition{
		ID: string(d.Range.Start), Schema: schema.Name, Range: lut.UserRange(d.Range), Hosts: d.Hosts(),
		Pinned: d.Boundary == lut.Pinned, ForLoad: d.Boundary == lut.ForLoad,
	}
}

// Limits returns the settings that policies see.
func Limits(s lut.Settings) balancer.Limits {
	return balancer.Limits{SplitBytes: s.SplitBytes, SplitLoad: float64(s.SplitLoad), Period: s.BalancePeriod, TransferRate: s.TransferRate}
}

// BeatInterval is how often a host writes its statistics.
func BeatInterval(s lut.Settings) time.Duration { return min(s.BalancePeriod, s.DeadAfter/4) }

// QuietLoad is the rate under which a partition counts as quiet.
func QuietLoad(s lut.Settings) float64 { return float64(s.SplitLoad) / 8 }
