package zero

import (
	"bytes"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// Result is what a manager has seen become of a plan's partitions.
type Result struct {
	Plan        plan.ID
	Descriptors []lut.Descriptor `msgpack:"Views"`
	// Final says that the partitions are fenced and cover the plan's range, which ends the plan.
	Final bool
}

// applyResult brings the table up to date with an open plan. It fails if the plan is closed: a run
// whose plan a halt has ended must not believe that its report was recorded, and carry on.
func (c *change) applyResult(result *Result) *kv.Error {
	p, open := c.state.openPlan(result.Plan)
	if !open {
		return plan.ErrOver
	}
	covered, ok := contiguousRange(result.Descriptors)
	inRange := ok && covered.Intersect(p.Range).Equal(covered)
	if !inRange || result.Final && !covered.Equal(p.Range) {
		return kv.ErrInvalid.Withf("the result of plan %d does not fit its range", p.ID)
	}
	if failure := c.replace(covered, result.Descriptors); failure != nil || !result.Final {
		return failure
	}
	state := kv.DecisionAbandoned
	if p.Achieved(result.Descriptors) {
		state = kv.DecisionDone
	}
	c.close(p.ID, state)
	return nil
}

// contiguousRange returns the range that views cover, and whether they are valid and adjacent.
func contiguousRange(views []lut.Descriptor) (kv.Range, bool) {
	for i, d := range views {
		adjacent := i == 0 || bytes.Equal(views[i-1].Range.End, d.Range.Start)
		if d.Range.Empty() || len(d.Hosts()) == 0 || !adjacent {
			return kv.Range{}, false
		}
	}
	if len(views) == 0 {
		return kv.Range{}, false
	}
	return kv.Range{Start: views[0].Range.Start, End: views[len(views)-1].Range.End}, true
}

// replace puts views in the place of the partitions that cover exactly the same keys. It does
// nothing if any of those partitions has a later epoch, because the report is then out of date.
func (c *change) replace(covered kv.Range, views []lut.Descriptor) *kv.Error {
	var old []partition
	for p := range c.state.table.Partitions(covered) {
		record := c.partitionRecord(p.Range.Start)
		for _, d := range views {
			if d.Range.Overlaps(p.Range) && d.Epoch < record.Descriptor.Epoch {
				return nil
			}
		}
		if !p.Range.Intersect(covered).Equal(p.Range) {
			return kv.ErrInvalid.Withf("the result would leave a gap in the table")
		}
		old = append(old, record)
	}
	for _, record := range old {
		c.removePartition(record)
	}
	for _, d := range views {
		c.addPartition(d)
	}
	return nil
}
