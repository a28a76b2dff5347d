package plan

import (
	"bytes"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// A run is abandoned when one step has failed in the same way for too long.
const (
	// stuckTimeout applies when a host that the plan needs does not answer.
	stuckTimeout = 10 * time.Second
	// frozenTimeout replaces stuckTimeout while a partition is frozen, and so serves nothing.
	frozenTimeout = 2 * time.Second
	// stepTimeout applies to any other failure, such as a learner that is still catching up.
	stepTimeout = 6 * time.Hour
)

// Step is what a manager must do next. At most one field is set, and none once the run is over.
// The manager passes a failure to Run.Failed, the reply to a command to Run.Applied, and any
// other success to Run.Done.
type Step struct {
	// Command is a reconfiguration command, for the partition that owns its key.
	Command *Command
	// Confirm is a question for each host of a merge.
	Confirm *Confirmation
	// Create is a successor for its host to create.
	Create *Successor
	// Report is a descriptor for the zero partition to record while the plan stays open.
	Report *lut.Descriptor
	// Finish holds the final descriptors, with which the zero partition closes the plan.
	Finish []lut.Descriptor
}

// Over reports whether nothing is left to do.
func (s Step) Over() bool {
	return s.Command == nil && s.Confirm == nil && s.Create == nil && s.Report == nil && s.Finish == nil
}

// Confirmation asks each host of Left whether it has both replicas on disk, at these epochs or
// later. If FrozenBy is set, the right replica must also have been frozen by that plan.
type Confirmation struct {
	Left, Right lut.Descriptor
	FrozenBy    ID
}

// Run is one manager's attempt at any plan but a halt. It needs no state from earlier attempts.
// The package comment describes the steps.
type Run struct {
	plan Plan
	// table gives the hosts' incarnations.
	table *lut.Table

	// left and right are the descriptors last seen. Only a merge has a right partition.
	left, right *lut.Descriptor
	// frozen is the right partition's state, once that partition is frozen.
	frozen []byte
	// reported and confirmed say that a Report or a Confirm has succeeded since the last command.
	reported, confirmed bool
	// created says that the plan's successor exists.
	created bool

	// fencing is set once nothing more is to be changed.
	fencing bool
	// fenced collects the descriptors of the fenced partitions, from left to right.
	fenced []lut.Descriptor
	// unsteady is the next partition to fence, if it must first finish a change of members.
	unsteady *lut.Descriptor
	over     bool

	// failure is the current step's last error, which was first seen at failingSince.
	failure      *kv.Error
	failingSince time.Duration
}

// NewRun starts an attempt at p.
func NewRun(p Plan) *Run { return &Run{plan: p, table: lut.Empty(), fencing: p.Kind == Resume} }

// Follow gives the run a newer table, between two steps.
func (r *Run) Follow(table *lut.Table) { r.table = table }

// Abandon makes the run end as soon as that is safe, wherever it has got to.
func (r *Run) Abandon() { r.fencing = true }

// Next returns the step to take. It returns the same step until it is told an outcome.
func (r *Run) Next() Step {
	switch {
	case r.over:
		return Step{}
	case r.plan.Successor != nil && !r.created:
		return Step{Create: r.plan.Successor}
	case r.fencing:
		return r.nextToFence()
	case r.plan.Kind == Split:
		return r.command(Command{Verb: Divide, Key: r.plan.Key, Cut: r.plan.Cut})
	case r.left == nil:
		return r.command(Command{Verb: Describe, Key: r.plan.Range.Start})
	case r.plan.Kind == Merge:
		return r.nextToMerge()
	case nextDescriptor(r.table, r.left, r.plan.To) != nil:
		return r.reshape(r.left, r.plan.To)
	default:
		r.fencing = true
		return r.nextToFence()
	}
}

func (r *Run) command(c Command) Step {
	c.Plan = r.plan.ID
	return Step{Command: &c}
}

// reshape returns the next step that takes d towards the voters in target.
func (r *Run) reshape(d *lut.Descriptor, target []kv.HostID) Step {
	next := nextDescriptor(r.table, d, target)
	if d.Joint() && !r.reported {
		// The table must name the new hosts before the partition can do without
		// the old, or nobody might find it.
		return Step{Report: d}
	}
	return r.command(Command{Verb: Reshape, Key: d.Range.Start, Epoch: d.Epoch, Descriptor: next})
}

// nextToMerge returns the next step of a merge whose left descriptor is known.
func (r *Run) nextToMerge() Step {
	left := r.left
	right := r.right
	switch {
	case r.table.AnyLostState(left) || right != nil && r.table.AnyLostState(right):
		r.fencing = true // give way to the refill that the partition needs
		return r.nextToFence()
	case right == nil:
		return r.command(Command{Verb: Describe, Key: r.plan.Key})
	case !right.Steady() || !SameHosts(right.Hosts(), left.Hosts()):
		return r.reshape(right, left.Hosts())
	case !r.confirmed && r.frozen == nil:
		// Ask before freezing, so that a dead host does not cause a needless outage.
		return Step{Confirm: &Confirmation{Left: *left, Right: *right}}
	case r.frozen == nil:
		return r.command(Command{Verb: Freeze, Key: right.Range.Start, Epoch: right.Epoch, Descriptor: left})
	case !r.confirmed:
		return Step{Confirm: &Confirmation{Left: *left, Right: *right, FrozenBy: r.plan.ID}}
	default:
		return r.command(Command{Verb: Absorb, Key: left.Range.Start, Epoch: left.Epoch, Descriptor: right, State: r.frozen})
	}
}

// firstUnfenced returns the first key of the plan's range that is not known to be fenced.
func (r *Run) firstUnfenced() []byte {
	if len(r.fenced) == 0 {
		return r.plan.Range.Start
	}
	return r.fenced[len(r.fenced)-1].Range.End
}

// nextToFence returns the next step in fencing the plan's range from left to right.
func (r *Run) nextToFence() Step {
	switch {
	case !r.plan.Range.Contains(r.firstUnfenced()):
		return Step{Finish: r.fenced}
	case r.unsteady != nil:
		return r.reshape(r.unsteady, nil)
	default:
		return r.command(Command{Verb: Fence, Key: r.firstUnfenced()})
	}
}

// Applied takes the reply to the step's command.
func (r *Run) Applied(reply Reply) {
	d := &reply.Descriptors[0]
	r.failure = nil
	if reply.Unfinished {
		// The run takes the same step again. If the plan has been fenced, only a Fence is still accepted.
		r.fencing = r.fencing || reply.Guard.Fenced
		return
	}
	r.reported = false
	r.confirmed = false
	r.unsteady = nil
	switch {
	case reply.Guard.Fenced:
		r.fencing = true
		if bytes.Equal(d.Range.Start, r.firstUnfenced()) {
			r.fenced = append(r.fenced, reply.Descriptors...)
		}
	case r.fencing:
		if !d.Steady() {
			r.unsteady = d
		}
	case bytes.Equal(d.Range.Start, r.plan.Range.Start):
		r.left = d
	default:
		r.right = d
		r.frozen = reply.State
	}
}

// Done says that a step other than a command has succeeded.
func (r *Run) Done() {
	step := r.Next()
	r.failure = nil
	r.over = step.Finish != nil
	r.reported = step.Report != nil
	r.confirmed = step.Confirm != nil
	r.created = r.created || step.Create != nil
}

// Failed says that the step has failed. now may come from any monotonic clock. The run takes the
// same step again, unless err shows that the plan has ended or the step has failed for too long.
func (r *Run) Failed(err *kv.Error, now time.Duration) {
	if r.failure == nil || !r.failure.Is(err) {
		r.failure = err
		r.failingSince = now
	}
	timeout := stepTimeout
	switch {
	case err.Is(ErrOver):
		r.over = true
	case err.Is(ErrFenced):
		r.fencing = true
		r.unsteady = nil
	case err.Is(ErrStuck) && r.frozen != nil:
		timeout = frozenTimeout
	case err.Is(ErrStuck):
		timeout = stuckTimeout
	}
	if now-r.failingSince >= timeout {
		r.Abandon()
	}
}
