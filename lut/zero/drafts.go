package zero

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

var errStale = kv.ErrRefused.Withf("the partition has changed since the decision was made")

// Draft asks for a plan for the partition that owns Key. For a split, Key is the
// new boundary. For a merge, it is the boundary to remove.
type Draft struct {
	Kind plan.Kind
	Key  []byte
	// Seen is the partition as the deciding policy saw it, or for a merge the right partition.
	// The draft is refused if the partition has changed since. A user's draft has no Seen,
	// and is accepted even while the balancer is paused.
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

// propose opens a plan for each valid draft. It fails only if no draft is valid.
func (c *change) propose(drafts []Draft) (last plan.ID, failure *kv.Error) {
	for i := range drafts {
		p, err := c.planFor(&drafts[i])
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

// planFor checks a draft against the table, and returns its plan without an id.
func (c *change) planFor(draft *Draft) (plan.Plan, *kv.Error) {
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
		failure = c.planMove(&p, draft)
	case plan.Split:
		failure = c.planSplit(&p, draft)
	case plan.Merge:
		failure = c.planMerge(&p, draft)
	case plan.Refill:
		if d := c.partitionRecord(p.Range.Start).Descriptor; !table.AnyLostState(&d) {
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

// planMove sets and checks the hosts to which a partition moves.
func (c *change) planMove(p *plan.Plan, draft *Draft) *kv.Error {
	p.To = draft.To
	if len(p.To) == 0 {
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

// planSplit sets and checks the key at which a partition splits.
func (c *change) planSplit(p *plan.Plan, draft *Draft) *kv.Error {
	p.Key = draft.Key
	switch {
	case draft.Cut == nil || len(p.Key) > op.PrefixBytes+kv.MaxKeyBytes:
		return kv.ErrInvalid.Withf("a partition cannot be split so")
	case draft.Seen != nil && (c.state.table.Paused || bytes.Equal(p.Key, p.Range.Start)):
		return errStale
	default:
		return nil
	}
}

// planMerge extends p over the left neighbour, and checks that the two partitions may merge.
func (c *change) planMerge(p *plan.Plan, draft *Draft) *kv.Error {
	table := c.state.table
	p.Key = draft.Key
	if !bytes.Equal(p.Key, p.Range.Start) || len(p.Key) == op.PrefixBytes {
		return kv.ErrInvalid.Withf("%s is no boundary between two partitions: see `caracal partition list`", lut.Quote(p.Key))
	}
	left, _ := table.PartitionOf(op.LastKeyBefore(p.Key))
	p.Range.Start = left.Range.Start
	p.To = table.Group(left.Group)
	if draft.Seen != nil && (table.Paused || c.partitionRecord(p.Key).Descriptor.Boundary == lut.Pinned) {
		return errStale
	}
	// A halt covers the whole range of the plan that it replaces. So two in-memory partitions
	// merge only once they are on the same hosts, where they lose their majority together.
	l := c.partitionRecord(p.Range.Start).Descriptor
	r := c.partitionRecord(p.Key).Descriptor
	switch {
	case !r.InMemory:
	case table.AnyLostState(&l) || table.AnyLostState(&r):
		return kv.ErrUnavailable.Withf("the partition is being refilled: see `caracal status`")
	case plan.SameHosts(p.From, p.To):
	case draft.Seen == nil:
		return kv.ErrUnavailable.Withf("the partitions have moved apart")
	default:
		// Only move the right partition for now. The policy will ask for the merge again.
		p.Kind = plan.Move
		p.Range = r.Range
		p.Key = nil
	}
	return nil
}
