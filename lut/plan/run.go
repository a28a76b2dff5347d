package plan

import (
	"bytes"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	// A run is abandoned when it has been stuck this long, or while a partition
	// is frozen and so serves nothing, for the shorter time.
	stuckPatience  = 10 * time.Second
	frozenPatience = 2 * time.Second
	// It is also abandoned when one step has made it wait this long.
	stepPatience = 6 * time.Hour
)

// Step is what a manager must do next. At most one field is set, and none once
// the run is over.
type Step struct {
	// Order goes to a partition. Its outcome goes to Obeyed or Failed.
	Order *Command
	// Confirm goes to each of its hosts, and Report and Finish to the zero
	// partition. Their outcomes go to Done or Failed.
	Confirm *Confirmation
	// Found goes to the heir's host, and its outcome likewise.
	Found  *Successor
	Report *lut.Descriptor
	Finish []lut.Descriptor
}

// Over reports whether nothing is left to do.
func (s Step) Over() bool {
	return s.Order == nil && s.Confirm == nil && s.Found == nil && s.Report == nil && s.Finish == nil
}

// Confirmation asks each host of Left whether it has on disk both replicas, at
// these epochs or later, and if FrozenBy is set, the right one frozen by that plan.
type Confirmation struct {
	Left, Right lut.Descriptor
	FrozenBy    ID
}

// Run is one manager's attempt at any plan but a halt. It needs nothing of earlier attempts.
type Run struct {
	plan Plan
	// table gives the hosts' boots.
	table *lut.Table

	// left and right are the views last seen. Only a merge has a right.
	left, right *lut.Descriptor
	// frozen is the right partition's state, once it is frozen.
	frozen []byte
	// reported and confirmed say that this step is done for the views as they are.
	reported, confirmed bool
	founded             bool

	// sealing begins when nothing more is to be changed. sealed then gathers the
	// views of the plan's range from the left, and unsteady is the next one, if
	// it must first be brought to rest.
	sealing  bool
	sealed   []lut.Descriptor
	unsteady *lut.Descriptor
	over     bool

	// failure is that of the present step, first seen at failingSince.
	failure      *kv.Error
	failingSince time.Duration
}

// NewRun starts an attempt at p.
func NewRun(p Plan) *Run { return &Run{plan: p, table: lut.Empty(), sealing: p.Kind == Resume} }

// Follow gives the run a newer table, between two steps.
func (r *Run) Follow(table *lut.Table) { r.table = table }

// Abandon makes the run end as soon as that is safe, wherever it has got to.
func (r *Run) Abandon() { r.sealing = true }

// Next returns the step to take. It is the same until an outcome comes.
func (r *Run) Next() Step {
	switch {
	case r.over:
		return Step{}
	case r.plan.Successor != nil && !r.founded:
		return Step{Found: r.plan.Successor}
	case r.sealing:
		return r.nextToSeal()
	case r.plan.Kind == Split:
		return r.order(Command{Verb: Divide, Key: r.plan.Key, Cut: r.plan.Cut})
	case r.left == nil:
		return r.order(Command{Verb: Describe, Key: r.plan.Range.Start})
	case r.plan.Kind == Merge:
		return r.nextToMerge()
	case toward(r.table, r.left, r.plan.To) != nil:
		return r.reshape(r.left, r.plan.To)
	default:
		r.sealing = true
		return r.nextToSeal()
	}
}

func (r *Run) order(o Command) Step {
	o.Plan = r.plan.ID
	return Step{Order: &o}
}

func (r *Run) reshape(d *lut.Descriptor, target []kv.HostID) Step {
	next := toward(r.table, d, target)
	if d.Joint() && !r.reported {
		// The table must name the new hosts before the partition can do without
		// the old, or nobody might find it.
		return Step{Report: d}
	}
	return r.order(Command{Verb: Reshape, Key: d.Range.Start, Epoch: d.Epoch, View: next})
}

func (r *Run) nextToMerge() Step {
	left, right := r.left, r.right
	switch {
	case r.table.AnyLostState(left) || right != nil && r.table.AnyLostState(right):
		r.sealing = true // a refill waits
		return r.nextToSeal()
	case right == nil:
		return r.order(Command{Verb: Describe, Key: r.plan.Key})
	case !right.Steady() || !SameHosts(right.Hosts(), left.Hosts()):
		return r.reshape(right, left.Hosts())
	case !r.confirmed && r.frozen == nil:
		// Asking first spares the partition a freeze that a dead host would undo.
		return Step{Confirm: &Confirmation{Left: *left, Right: *right}}
	case r.frozen == nil:
		return r.order(Command{Verb: Freeze, Key: right.Range.Start, Epoch: right.Epoch, View: left})
	case !r.confirmed:
		return Step{Confirm: &Confirmation{Left: *left, Right: *right, FrozenBy: r.plan.ID}}
	default:
		return r.order(Command{Verb: Absorb, Key: left.Range.Start, Epoch: left.Epoch, View: right, State: r.frozen})
	}
}

// unsealed returns the first key that is not known to be sealed.
func (r *Run) unsealed() []byte {
	if len(r.sealed) == 0 {
		return r.plan.Range.Start
	}
	return r.sealed[len(r.sealed)-1].Range.End
}

func (r *Run) nextToSeal() Step {
	switch {
	case !r.plan.Range.Contains(r.unsealed()):
		return Step{Finish: r.sealed}
	case r.unsteady != nil:
		return r.reshape(r.unsteady, nil)
	default:
		return r.order(Command{Verb: Fence, Key: r.unsealed()})
	}
}

// Applied takes the reply to the step's order.
func (r *Run) Applied(reply Reply) {
	d := &reply.Views[0]
	r.failure, r.reported, r.confirmed, r.unsteady = nil, false, false, nil
	switch {
	case reply.Guard.Fenced:
		if r.sealing = true; bytes.Equal(d.Range.Start, r.unsealed()) {
			r.sealed = append(r.sealed, reply.Views...)
		}
	case r.sealing:
		if !d.Steady() {
			r.unsteady = d
		}
	case bytes.Equal(d.Range.Start, r.plan.Range.Start):
		r.left = d
	default:
		r.right, r.frozen = d, reply.State
	}
}

// Done says that a step which was no order has succeeded.
func (r *Run) Done() {
	step := r.Next()
	r.failure, r.over = nil, step.Finish != nil
	r.reported, r.confirmed, r.founded = step.Report != nil, step.Confirm != nil, r.founded || step.Found != nil
}

// Failed says that the step has failed, at a time on any steady clock. Unless
// the run learns better from err, the step is to be taken again.
func (r *Run) Failed(err *kv.Error, now time.Duration) {
	if r.failure == nil || !r.failure.Is(err) {
		r.failure, r.failingSince = err, now
	}
	patience := stepPatience
	switch {
	case err.Is(ErrOver):
		r.over = true
	case err.Is(ErrFenced):
		r.sealing, r.unsteady = true, nil
	case err.Is(ErrStuck) && r.frozen != nil:
		patience = frozenPatience
	case err.Is(ErrStuck):
		patience = stuckPatience
	}
	if now-r.failingSince >= patience {
		r.Abandon()
	}
}
