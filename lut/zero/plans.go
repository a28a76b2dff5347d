package zero

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// MaxOpenPlans bounds the plans that are recorded and not finished.
const MaxOpenPlans = 4096

var errStale = kv.ErrRefused.Withf("the partition has changed since the decision was made")

// Draft asks for a plan for the partition that owns Key. For a split Key is the
// new boundary, and for a merge the one that goes.
type Draft struct {
	Kind plan.Kind
	Key  []byte
	// Seen is how the policy that decided saw the partition, or for a merge the
	// right one. A user's draft has none, and is taken while the balancer is paused.
	Seen *Seen `msgpack:",omitempty"`

	// A move has To, or else puts the host With in the place of Replace.
	To            []kv.HostID `msgpack:",omitempty"`
	Replace, With kv.HostID   `msgpack:",omitempty"`
	// A split has a Cut, without its log.
	Cut *plan.Cut `msgpack:",omitempty"`

	// Reason says why, in words and figures.
	Reason string
}

// Seen is a partition as a table or a report showed it.
type Seen struct {
	Range kv.Range
	Hosts []kv.HostID
}

// Result is what a manager has seen become of a plan's partitions.
type Result struct {
	Plan  plan.ID
	Views []lut.Descriptor
	// Final says that the views are sealed, and cover the plan's range.
	Final bool
}

func (s section) plan(id plan.ID) []byte {
	return s.key(binary.BigEndian.AppendUint64(nil, uint64(id)))
}

// propose records the drafts that can be. It fails only if none can.
func (c *change) propose(drafts []Draft) (last plan.ID, failure *kv.Error) {
	for i := range drafts {
		p, err := c.draw(&drafts[i])
		if err != nil {
			failure = err
			continue
		}
		if p.Kind == plan.Split {
			p.Cut = &plan.Cut{Log: c.newLog(), Boundary: drafts[i].Cut.Boundary, LeftShare: drafts[i].Cut.LeftShare}
		}
		last = c.open(p, drafts[i].Reason)
	}
	if last != 0 {
		return last, nil
	}
	return 0, failure
}

func (c *change) open(p plan.Plan, reason string) plan.ID {
	p.ID = c.record(c.describe(&p), reason, kv.DecisionRunning)
	c.batch.Set(planSection.plan(p.ID), codec.Marshal(p))
	c.state.plans = append(c.state.plans, p)
	return p.ID
}

func (c *change) close(id plan.ID, state kv.DecisionState) {
	c.conclude(id, state)
	c.batch.Delete(planSection.plan(id))
	c.state.plans = slices.DeleteFunc(c.state.plans, func(p plan.Plan) bool { return p.ID == id })
}

func (s *State) openPlan(id plan.ID) (plan.Plan, bool) {
	if i := slices.IndexFunc(s.plans, func(p plan.Plan) bool { return p.ID == id }); i >= 0 {
		return s.plans[i], true
	}
	return plan.Plan{}, false
}

// draw checks a draft against the table, and returns its plan without an id.
func (c *change) draw(draft *Draft) (plan.Plan, *kv.Error) {
	table := c.state.table
	id := lut.SchemaOf(draft.Key)
	schema, _ := table.Schema(id)
	if schema.State != lut.Serving && (id != 0 || draft.Kind != plan.Move) {
		return plan.Plan{}, kv.ErrNoSchema.Withf("the schema is being created or has been dropped")
	}
	owner, _ := table.PartitionOf(draft.Key)
	p := plan.Plan{Kind: draft.Kind, Range: owner.Range, From: table.Group(owner.Group), To: table.Group(owner.Group)}
	if seen := draft.Seen; seen != nil && (!seen.Range.Equal(p.Range) || !slices.Equal(seen.Hosts, p.From)) {
		return p, errStale
	}
	var failure *kv.Error
	switch draft.Kind {
	case plan.Move:
		failure = c.drawMove(&p, draft)
	case plan.Split:
		failure = c.drawSplit(&p, draft)
	case plan.Merge:
		failure = c.drawMerge(&p, draft)
	case plan.Refill:
		if d := c.recorded(p.Range.Start).Descriptor; !table.AnyLostState(&d) {
			failure = errStale
		}
	default:
		failure = kv.ErrInvalid.Withf("the zero partition knows no plan of kind %d", draft.Kind)
	}
	if len(c.state.plans) >= MaxOpenPlans || len(c.state.plansIn(p.Range)) > 0 {
		// What seems wrong with the draft may be what that plan is changing.
		return p, kv.ErrUnavailable.Withf("another plan is changing the partition: see `caracal balancer status`")
	}
	return p, failure
}

func (s *State) plansIn(r kv.Range) (plans []plan.Plan) {
	for _, p := range s.plans {
		if p.Range.Overlaps(r) {
			plans = append(plans, p)
		}
	}
	return plans
}

func (c *change) drawMove(p *plan.Plan, draft *Draft) *kv.Error {
	if p.To = draft.To; len(p.To) == 0 {
		i := slices.Index(p.From, draft.Replace)
		if i < 0 {
			return kv.ErrInvalid.Withf("host %d has no replica of the partition, which is on %s: give one of those as --from", draft.Replace, listHosts(p.From))
		}
		p.To = slices.Clone(p.From)
		p.To[i] = draft.With
	}
	for i, id := range p.To {
		host, known := c.state.table.Host(id)
		switch {
		case slices.Contains(p.To[:i], id) || id == draft.With && draft.With == draft.Replace:
			return kv.ErrInvalid.Withf("host %d already has a replica of the partition: give another as --to", id)
		case slices.Contains(p.From, id):
		case !known || host.State == lut.Removed:
			return noHost(id)
		case host.State != lut.Active || host.Dead:
			return kv.ErrRefused.Withf("host %d is dead or draining, and takes no replicas: choose another", id)
		}
	}
	if len(p.To) > kv.MaxReplicas || slices.Equal(p.To, p.From) {
		return kv.ErrInvalid.Withf("a partition cannot move to %s", listHosts(p.To))
	}
	return nil
}

func (c *change) drawSplit(p *plan.Plan, draft *Draft) *kv.Error {
	switch p.Key = draft.Key; {
	case draft.Cut == nil || len(p.Key) > op.PrefixBytes+kv.MaxKeyBytes:
		return kv.ErrInvalid.Withf("a partition cannot be split so")
	case draft.Seen != nil && (c.state.table.Paused || bytes.Equal(p.Key, p.Range.Start)):
		return errStale
	default:
		return nil
	}
}

func (c *change) drawMerge(p *plan.Plan, draft *Draft) *kv.Error {
	table := c.state.table
	if p.Key = draft.Key; !bytes.Equal(p.Key, p.Range.Start) || len(p.Key) == op.PrefixBytes {
		return kv.ErrInvalid.Withf("%s is no boundary between two partitions: see `caracal partition list`", lut.Quote(p.Key))
	}
	left, _ := table.PartitionOf(op.LastKeyBefore(p.Key))
	p.Range.Start, p.To = left.Range.Start, table.Group(left.Group)
	if draft.Seen != nil && (table.Paused || c.recorded(p.Key).Descriptor.Boundary == lut.Pinned) {
		return errStale
	}
	// A halt takes all of a plan's range. In memory the halves must therefore share their fate.
	switch l, r := c.recorded(p.Range.Start).Descriptor, c.recorded(p.Key).Descriptor; {
	case !r.InMemory:
	case table.AnyLostState(&l) || table.AnyLostState(&r):
		return kv.ErrUnavailable.Withf("the partition is being refilled: see `caracal status`")
	case plan.SameHosts(p.From, p.To):
	case draft.Seen == nil:
		return kv.ErrUnavailable.Withf("the partitions have moved apart")
	default: // the policy will ask again
		p.Kind, p.Range, p.Key = plan.Move, r.Range, nil
	}
	return nil
}

// takeResult brings the table up to date with an open plan. A run whose plan has been
// ended by a halt must not take its report for granted, and go on to other hosts.
func (c *change) takeResult(result *Result) *kv.Error {
	p, open := c.state.openPlan(result.Plan)
	if !open {
		return plan.ErrOver
	}
	covered, ok := tiled(result.Views)
	if !ok || !covered.Intersect(p.Range).Equal(covered) || result.Final && !covered.Equal(p.Range) {
		return kv.ErrInvalid.Withf("the result of plan %d does not fit its range", p.ID)
	}
	if failure := c.replace(covered, result.Views); failure != nil || !result.Final {
		return failure
	}
	state := kv.DecisionAbandoned
	if p.Achieved(result.Views) {
		state = kv.DecisionDone
	}
	c.close(p.ID, state)
	return nil
}

// tiled returns the keys of views, and whether they follow on without a gap.
func tiled(views []lut.Descriptor) (kv.Range, bool) {
	for i, d := range views {
		if d.Range.Empty() || len(d.Hosts()) == 0 || i > 0 && !bytes.Equal(views[i-1].Range.End, d.Range.Start) {
			return kv.Range{}, false
		}
	}
	if len(views) == 0 {
		return kv.Range{}, false
	}
	return kv.Range{Start: views[0].Range.Start, End: views[len(views)-1].Range.End}, true
}

// replace puts views in the place of the partitions that cover just the same
// keys, unless any of those is newer.
func (c *change) replace(covered kv.Range, views []lut.Descriptor) *kv.Error {
	var old []partition
	for p := range c.state.table.Partitions(covered) {
		record := c.recorded(p.Range.Start)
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

// recorded returns the record of a partition that the table has.
func (c *change) recorded(id []byte) partition {
	record, found, err := get[partition](c.batch.Reader, partitionSection.key(id))
	if err == nil && !found {
		err = fmt.Errorf("the zero partition lacks the record of partition %q", id)
	}
	c.note(err)
	return record
}

func get[T any](r store.Reader, key []byte) (item T, found bool, err error) {
	err = within(r, kv.Only(key), func(read T) bool {
		item, found = read, true
		return false
	})
	return item, found, err
}
