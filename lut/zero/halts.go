package zero

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

const (
	// epochLeap is added to the table's epoch to get a successor's. It is more than a
	// partition's own epoch can be ahead of the table's.
	epochLeap = 1 << 20
	// Partitions that resume within this time of each other are counted as one event.
	eventGap = time.Minute
)

// Succession ends a halt. Only the first for each halt is accepted, so two managers that have
// seen different survivors cannot both create successors.
type Succession struct {
	Plan plan.ID
	// Shares cover the plan's range, in order.
	Shares []Share
}

// Share is the range of one successor, with the host that is to hold it.
type Share struct {
	Keys kv.Range
	Host kv.HostID
	// Source is the log of the host's surviving replica of those keys, or zero if there is none.
	// Incarnation is that of the host when the replica was seen.
	Source      lut.LogID
	Incarnation uint64 `msgpack:"Boot"`
}

// halt records a halt for the partition of each key, if that partition has lost its majority.
func (c *change) halt(keys [][]byte) {
	table := c.state.table
	for _, key := range keys {
		owner, ok := table.PartitionOf(key)
		if !ok || !table.Stranded(new(c.partitionRecord(owner.Range.Start).Descriptor)) {
			continue
		}
		p := plan.Plan{Kind: plan.Halt, Range: owner.Range}
		switch old := c.state.plansIn(owner.Range); {
		case len(old) == 0 && len(c.state.plans) >= MaxOpenPlans:
			continue
		case len(old) > 0 && old[0].Kind == plan.Halt:
			continue
		case len(old) > 0:
			// Nobody knows how far the open plan has got, so its whole range is halted.
			p.Range = old[0].Range
			p.Cut = old[0].Cut
			p.Replaces = old[0].ID
			p.From = slices.Concat(old[0].From, old[0].To)
			c.close(old[0].ID, kv.DecisionAbandoned)
		}
		for halted := range table.Partitions(p.Range) {
			p.From = append(p.From, table.Group(halted.Group)...)
		}
		slices.Sort(p.From)
		p.From = slices.Compact(p.From)
		c.open(p, "it is in memory, and too many of its hosts have restarted")
	}
}

// installSuccessors replaces a halt's partitions in the table by their successors, and opens a
// plan to create each successor.
func (c *change) installSuccessors(succession *Succession) *kv.Error {
	halt, open := c.state.openPlan(succession.Plan)
	if !open || halt.Kind != plan.Halt {
		return plan.ErrOver
	}
	table := c.state.table
	schema, _ := table.Schema(lut.SchemaOf(halt.Range.Start))
	views := make([]lut.Descriptor, len(succession.Shares))
	for i, share := range succession.Shares {
		views[i] = table.NewDescriptor(&schema, 0, share.Keys, []kv.HostID{share.Host})
		if share.Source != 0 && share.Incarnation != views[i].Members[0].Incarnation {
			return errStale
		}
	}
	if covered, ok := contiguousRange(views); !ok || !covered.Equal(halt.Range) {
		return kv.ErrInvalid.Withf("the heirs of plan %d do not fit its range", halt.ID)
	}
	for i := range views {
		c.initSuccessor(&views[i], &halt)
	}
	if failure := c.replace(halt.Range, views); failure != nil {
		return failure
	}
	c.close(halt.ID, kv.DecisionDone)
	if c.now-schema.Resumed.At > int64(eventGap) {
		schema.Resumed = lut.Resumed{}
	}
	for i, share := range succession.Shares {
		successor := &plan.Successor{Descriptor: views[i], Source: share.Source, Retired: schema.State == lut.Dropping}
		count := &schema.Resumed.FromSurvivor
		reason := "that host has the best replica that is left, which may lack the last writes"
		if share.Source == 0 {
			count = &schema.Resumed.Empty
			reason = "no replica is left, so it is empty"
		}
		*count++
		c.open(plan.Plan{Kind: plan.Resume, Range: share.Keys, From: views[i].Hosts(), To: views[i].Hosts(), Successor: successor}, reason)
	}
	schema.Resumed.At = c.now
	c.putSchema(schema)
	return nil
}

// initSuccessor gives a successor a new log, an epoch above every epoch that its keys have had,
// and the kind of boundary that was at its first key.
func (c *change) initSuccessor(successor *lut.Descriptor, halt *plan.Plan) {
	successor.Log = c.newLog()
	successor.Boundary = cmp.Or(halt.Cut, &plan.Cut{Boundary: lut.ForSize}).Boundary
	for p := range c.state.table.Partitions(halt.Range) {
		old := c.partitionRecord(p.Range.Start).Descriptor
		successor.Epoch = max(successor.Epoch, old.Epoch+epochLeap)
		if bytes.Equal(old.Range.Start, successor.Range.Start) {
			successor.Boundary = old.Boundary
		}
	}
}
