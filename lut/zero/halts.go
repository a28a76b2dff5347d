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
	// epochLeap is more than a partition's epoch can be ahead of the table's.
	epochLeap = 1 << 20
	// Partitions that resume within this time of each other are counted as one event.
	eventGap = time.Minute
)

// Succession ends a halt. The first to come is taken, so managers that have seen
// different survivors cannot both make heirs.
type Succession struct {
	Plan plan.ID
	// Shares cover the plan's range, in order.
	Shares []Share
}

// Share is some keys, with the host that goes on with them.
type Share struct {
	Keys kv.Range
	Host kv.HostID
	// Source is the log of the host's replica that has them, in that Boot, or zero.
	Source      lut.LogID
	Incarnation uint64 `msgpack:"Boot"`
}

// halt records a halt for each of these partitions that is stranded.
func (c *change) halt(keys [][]byte) {
	table := c.state.table
	for _, key := range keys {
		owner, ok := table.PartitionOf(key)
		if !ok || !table.Stranded(new(c.recorded(owner.Range.Start).Descriptor)) {
			continue
		}
		p := plan.Plan{Kind: plan.Halt, Range: owner.Range}
		switch old := c.state.plansIn(owner.Range); {
		case len(old) == 0 && len(c.state.plans) >= MaxOpenPlans, len(old) > 0 && old[0].Kind == plan.Halt:
			continue
		case len(old) > 0:
			// How far it has come is not known, so all of its range is halted.
			p.Range, p.Cut, p.Replaces, p.From = old[0].Range, old[0].Cut, old[0].ID, slices.Concat(old[0].From, old[0].To)
			c.close(old[0].ID, kv.DecisionAbandoned)
		}
		for one := range table.Partitions(p.Range) {
			p.From = append(p.From, table.Group(one.Group)...)
		}
		slices.Sort(p.From)
		p.From = slices.Compact(p.From)
		c.open(p, "it is in memory, and too many of its hosts have restarted")
	}
}

// bequeath puts heirs in the place of a halt's partitions, each with a plan to make it.
func (c *change) bequeath(b *Succession) *kv.Error {
	halt, open := c.state.openPlan(b.Plan)
	if !open || halt.Kind != plan.Halt {
		return plan.ErrOver
	}
	table := c.state.table
	schema, _ := table.Schema(lut.SchemaOf(halt.Range.Start))
	views := make([]lut.Descriptor, len(b.Shares))
	for i, share := range b.Shares {
		views[i] = table.NewDescriptor(&schema, 0, share.Keys, []kv.HostID{share.Host})
		if share.Source != 0 && share.Incarnation != views[i].Members[0].Incarnation {
			return errStale
		}
	}
	if covered, ok := tiled(views); !ok || !covered.Equal(halt.Range) {
		return kv.ErrInvalid.Withf("the heirs of plan %d do not fit its range", halt.ID)
	}
	for i := range views {
		c.succeed(&views[i], &halt)
	}
	if failure := c.replace(halt.Range, views); failure != nil {
		return failure
	}
	c.close(halt.ID, kv.DecisionDone)
	if c.now-schema.Resumed.At > int64(eventGap) {
		schema.Resumed = lut.Resumed{}
	}
	for i, share := range b.Shares {
		heir := &plan.Successor{View: views[i], Source: share.Source, Retired: schema.State == lut.Dropping}
		count, reason := &schema.Resumed.FromSurvivor, "that host has the best replica that is left, which may lack the last writes"
		if share.Source == 0 {
			count, reason = &schema.Resumed.Empty, "no replica is left, so it is empty"
		}
		*count++
		c.open(plan.Plan{Kind: plan.Resume, Range: share.Keys, From: views[i].Hosts(), To: views[i].Hosts(), Successor: heir}, reason)
	}
	schema.Resumed.At = c.now
	c.putSchema(schema)
	return nil
}

// succeed gives an heir its log, an epoch above all that its keys have had, and the kind
// of boundary that was at its first key.
func (c *change) succeed(heir *lut.Descriptor, halt *plan.Plan) {
	heir.Log, heir.Boundary = c.newLog(), cmp.Or(halt.Cut, &plan.Cut{Boundary: lut.ForSize}).Boundary
	for p := range c.state.table.Partitions(halt.Range) {
		old := c.recorded(p.Range.Start).Descriptor
		if heir.Epoch = max(heir.Epoch, old.Epoch+epochLeap); bytes.Equal(old.Range.Start, heir.Range.Start) {
			heir.Boundary = old.Boundary
		}
	}
}
