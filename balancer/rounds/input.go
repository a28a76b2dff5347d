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

	// MoveAny asks a host, which answers with Describe of its partitions, AsReported.
	MoveAny func(kv.HostID, balancer.Want) []balancer.Partition
	// Survey returns Describe of the partitions in some runs, in order, as their leaders report
	// them. The runs hold at most 1,000 partitions. It leaves out any whose leader does not answer.
	Survey func(runs []kv.Range) []balancer.Partition
	// Small puts a query to each of some hosts, and returns the answers that arrive.
	Small func(map[kv.HostID]SmallQuery) map[kv.HostID]SmallAnswer
}

// SmallQuery asks a host for its partitions that have become small since its last answer: those
// under Bytes that are new there, have shrunk, or have another descriptor. Only a cluster at
// level 2 sends it.
type SmallQuery struct {
	// Cursor is that of the last answer that the manager has received. If the host has since given
	// another answer, or has restarted, it begins again with all its small partitions.
	Cursor uint64
	Bytes  int64
	// Limit bounds the keys of the answer. The host keeps the rest for the next query.
	Limit int
}

// SmallAnswer answers a SmallQuery.
type SmallAnswer struct {
	Cursor uint64
	// Keys has the partitions' first keys.
	Keys [][]byte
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
