package vnode

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/tail"
)

// A host looks this often, and this long, for what it is asked to confirm.
const (
	confirmPoll = 2 * time.Millisecond
	confirmWait = 500 * time.Millisecond
)

// restructuring is what a committed batch has done to other vnodes.
type restructuring struct {
	// born is a split's right half, which is claimed.
	born *lut.Descriptor
	// eager says that this host led the partition that has split.
	eager bool
	// absorbed vnodes have stopped, and their replicas are deleted.
	absorbed []*Vnode
	// The tails of the right half of a split, and of a merge.
	bornTail, absorbedTail tail.Tail
}

func (s *Set) restructure(r *restructuring) error {
	for _, v := range r.absorbed {
		s.remove(v)
	}
	if r.born == nil {
		return nil
	}
	defer s.unclaim(r.born.Log)
	return s.startWith(r.born, r.eager, func(m *machine) { m.tail = r.bornTail })
}

// obey carries out one step of a plan. What becomes of the view is package
// plan's to say; here the state and the neighbours follow.
func (e *evaluation) obey(o *op.Op) (op.Result, error) {
	order, err := codec.Unmarshal[plan.Command](o.Value)
	if err != nil {
		return op.Result{}, err
	}
	if !order.Verb.Known() {
		return op.Result{}, fmt.Errorf("order %d is from a newer build", order.Verb)
	}
	was := e.descriptor
	reply, failure := plan.Apply(was, e.state.guard, &order)
	if failure != nil {
		e.tell("refused a late order")
		return op.Failed(failure), nil
	}
	var frozen state
	merges := bytes.Compare(reply.Views[0].Range.End, was.Range.End) > 0
	if merges {
		if frozen, err = decodeState(order.State); err != nil {
			return op.Result{}, err
		}
		if !e.state.era.Chain.MayJoin(frozen.era.Chain) {
			e.tell("put off a merge for a replica that is left out")
			return op.Failed(plan.ErrStuck), nil
		}
	}
	if reply.Views[0].Epoch != was.Epoch || reply.Guard.Frozen() != e.state.guard.Frozen() {
		e.state.nextEra()
	}
	e.state.guard = reply.Guard
	if reply.Guard.Frozen() {
		reply.State = e.state.encode()
	}
	if d := &reply.Views[0]; d.Epoch != was.Epoch {
		e.descriptor, e.gaps.known = d, nil
		e.lanes.forget()
		switch _, member := d.On(e.set.self); {
		case !member:
			err = replication.ErrRemoved
		case len(reply.Views) == 2:
			err = e.divide(&reply.Views[1], order.Cut.LeftShare)
		case merges:
			err = e.absorb(order.View, &frozen)
		}
	}
	return op.Result{Data: codec.Marshal(reply)}, err
}

// divide makes this host's replica of a split's right half.
func (e *evaluation) divide(right *lut.Descriptor, leftShare float64) error {
	leftShare = cmp.Or(leftShare, 0.5)
	e.state.restartSweep(e.now)
	half := e.state
	half.applied, half.size, e.state.size = firstPosition, half.part(1-leftShare), half.part(leftShare)
	halfNote := e.note.part(1 - leftShare)
	e.note = e.note.part(leftShare)

	// This replica may be replaying a split long after the host has had the right
	// half's from an image, and lost it again to a move.
	self, _ := right.On(e.set.self)
	if buried, err := e.set.claimBorn(right, self.Replica); buried || err != nil {
		for _, span := range dataSpans(right.Range) {
			e.batch.DeleteSpan(span)
		}
		return err
	}
	e.tell("split a partition")
	writeReplica(&e.batch.Writes, right, &half, halfNote)
	if e.born, e.eager = right, e.led; half.beside() {
		return nil
	}
	return e.handOnReceipts(e.descriptor.Range.Start, right.Range.Start, true)
}

// claimBorn claims a split's right half, unless it is buried. Until its vnode runs, nothing
// else shows that its keys are taken.
func (s *Set) claimBorn(d *lut.Descriptor, replica lut.ReplicaID) (buried bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if buried, err = s.buried(d, replica); !buried && err == nil {
		s.claims[d.Log] = d.Range
	}
	return buried, err
}

// absorb takes over the records of this host's replica of a frozen partition.
func (e *evaluation) absorb(right *lut.Descriptor, frozen *state) error {
	v := e.set.withLog(right.Log)
	if v != nil {
		v.absorbed.Store(true)
		v.group.Stop()
	} else if e.set.feed.Table().Dropped(right.Schema()) {
		return replication.ErrRemoved
	}
	// Every host confirmed this before the entry was made.
	if v == nil || v.Guard() != frozen.guard || !v.Descriptor().Range.Equal(right.Range) {
		return fmt.Errorf("the frozen replica of log %d is not here to be merged", right.Log)
	}
	bury(&e.batch.Writes, right.Log, everyReplica)
	e.tell("merged two partitions")
	e.absorbed = append(e.absorbed, v)

	s := &e.state
	if s.beside() {
		s.era, e.note = joinEras(s.era, frozen.era), e.note.join(v.machine.currentNote())
		return nil
	}
	s.clock, s.horizon = max(s.clock, frozen.clock), max(s.horizon, frozen.horizon)
	s.fence, s.lastRemoval = max(s.fence, frozen.fence), max(s.lastRemoval, frozen.lastRemoval)
	e.absorbWatching(v, frozen.watch)
	s.lead = max(s.lead, frozen.wall+frozen.lead-s.wall)
	s.size = size{bytes: s.bytes + frozen.bytes, doubt: s.doubt + frozen.doubt, rough: s.rough || frozen.rough, measures: s.measures + 1}
	s.restartSweep(e.now)
	if frozen.restartSweep(e.now); frozen.sweepDue != 0 {
		e.sweepBy(frozen.sweepDue)
	}
	return e.handOnReceipts(right.Range.Start, e.descriptor.Range.Start, false)
}

// restartSweep makes a sweep that is under way begin again, in a new range.
func (s *state) restartSweep(now int64) {
	if len(s.sweepFrom) > 0 {
		s.sweepFrom, s.sweepDue = nil, now
	}
}

// Confirm returns nil once this host has on disk what a merge needs of it.
func (s *Set) Confirm(ctx context.Context, c *plan.Confirmation) error {
	ctx, cancel := context.WithTimeout(ctx, confirmWait)
	defer cancel()
	for !s.has(c) {
		if !pace.Sleep(ctx, confirmPoll) {
			return kv.ErrUnavailable.Withf("host %d is behind on the partitions to be merged", s.self)
		}
	}
	return s.fault(s.scheduler.EngineOf(&c.Left).Sync())
}

func (s *Set) has(c *plan.Confirmation) bool {
	left, right := s.withLog(c.Left.Log), s.withLog(c.Right.Log)
	if left == nil || right == nil || left.Descriptor().Epoch < c.Left.Epoch || right.Descriptor().Epoch < c.Right.Epoch {
		return false
	}
	// The whole is blank where either half is, and the halves could leave no replica filled.
	if right.beside != nil && !right.machine.currentNote().filled {
		return false
	}
	guard := right.Guard()
	return c.FrozenBy == 0 || guard.Frozen() && guard.Plan == c.FrozenBy
}
