package zero

import (
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// Remnant holds everything from which unsafe recovery builds a new zero partition.
type Remnant struct {
	// Table gives the hosts, the schemas and the settings.
	Table *lut.Table
	// Descriptors has the zero partition, and covers each of the table's schemas.
	Descriptors []lut.Descriptor
	// NextLog and LastPlan are above every id that the lost zero partition can have used.
	NextLog  lut.LogID
	LastPlan plan.ID
	Now      int64
	Reason   string
}

// Rebuild writes the records of a zero partition whose table follows r.Table.
func (r *Remnant) Rebuild(batch *store.Batch) error {
	base, err := lut.Build(lut.Lists{Head: r.Table.Head}, slices.Values([]lut.Assignment(nil)), [256]uint64{})
	if err != nil {
		return err
	}
	c := (&State{table: base, nextLog: r.NextLog, lastDecision: r.LastPlan, groups: newGroups(nil)}).begin(batch)
	c.now = r.Now
	for _, host := range r.Table.Hosts() {
		c.putHost(host)
	}
	for _, schema := range r.Table.Schemas() {
		// The lost zero partition may have let clients use a schema that is listed as being created.
		schema.State = max(schema.State, lut.Serving)
		c.putSchema(schema)
	}
	for _, token := range r.Table.Tokens() {
		c.putToken(token)
	}
	c.addDecision("recover the cluster", r.Reason, kv.DecisionDone)
	for _, d := range r.Descriptors {
		c.addPartition(d)
		if !d.Steady() {
			p := plan.Plan{Kind: plan.Move, Range: d.Range, From: d.Hosts()}
			for _, member := range d.Members {
				if member.Stays() {
					p.To = append(p.To, member.Host)
				}
			}
			p.ID = c.addDecision(fmt.Sprint("bring ", r.Table.Name(d.Range), " to rest"), "its plan was lost with the zero partition", kv.DecisionRunning)
			batch.Set(planSection.plan(p.ID), codec.Marshal(p))
		}
	}
	_, err = c.finish()
	return err
}
