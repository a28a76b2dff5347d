package scale

import (
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// attempt is an open plan with its run.
type attempt struct {
	plan.Plan
	run *plan.Run
	// filledAt is when the learners will have their copies.
	filledAt time.Duration
}

// transfer is one copy of a partition.
type transfer struct {
	from, to    kv.HostID
	bytes       int64
	began, ends time.Duration
}

// carryOut takes each open plan as far as it can go now.
func (c *cluster) carryOut() {
	for _, p := range c.zero.plansAfter(c.lastPlan) {
		c.attempts = append(c.attempts, &attempt{Plan: p, run: plan.NewRun(p)})
		c.lastPlan = p.ID
		c.decidedAt = c.now
		c.decisions[p.Kind]++
	}
	c.attempts = slices.DeleteFunc(c.attempts, func(a *attempt) bool {
		for !a.run.Next().Over() {
			if failure := c.take(a, a.run.Next()); failure != nil {
				a.run.Failed(failure, c.now)
				return false
			}
		}
		return true
	})
}

func (c *cluster) take(a *attempt, step plan.Step) *kv.Error {
	switch {
	case step.Command != nil:
		return c.applyCommand(a, step.Command)
	case step.Confirm != nil:
		if slices.ContainsFunc(step.Confirm.Left.Hosts(), func(id kv.HostID) bool { return c.host(id).down }) {
			return plan.ErrStuck
		}
	case step.Report != nil:
		c.zero.do(zero.Command{Result: &zero.Result{Plan: a.ID, Descriptors: []lut.Descriptor{*step.Report}}}, c.now)
	default:
		c.zero.do(zero.Command{Result: &zero.Result{Plan: a.ID, Descriptors: step.Finish, Final: true}}, c.now)
	}
	a.run.Done()
	return nil
}

func (c *cluster) owner(key []byte) *partition {
	if p := c.partitions[string(key)]; p != nil {
		return p
	}
	entry, _ := c.zero.Table().PartitionOf(key)
	return c.partitions[string(entry.Range.Start)]
}

func (c *cluster) applyCommand(a *attempt, command *plan.Command) *kv.Error {
	p := c.owner(command.Key)
	if p.leader == nil {
		return plan.ErrStuck
	}
	if command.Verb == plan.Reshape && command.Descriptor.Joint() {
		if slices.ContainsFunc(command.Descriptor.Members, func(m lut.Member) bool { return m.Role == lut.Incoming && c.host(m.Host).down }) {
			return plan.ErrStuck
		}
		if c.now < a.filledAt {
			return plan.ErrNotYet
		}
	}
	reply, failure := plan.Apply(&p.view, p.guard, command)
	if failure != nil {
		return failure
	}
	view := &reply.Descriptors[0]
	p.guard = reply.Guard
	switch {
	case len(reply.Descriptors) == 2:
		c.divide(p, view, &reply.Descriptors[1])
	case !view.Range.Equal(p.view.Range):
		c.absorb(p, c.owner(p.view.Range.End))
	case len(view.Members) > len(p.view.Members):
		a.filledAt = max(a.filledAt, c.copyTo(c.host(view.Members[len(view.Members)-1].Host), p))
	}
	c.setView(p, view)
	if p.guard.Frozen() {
		reply.State = []byte("frozen")
	}
	a.run.Applied(reply)
	return nil
}

// copyTo queues a copy behind those that a host is taking in, and returns its end.
func (c *cluster) copyTo(h *host, p *partition) time.Duration {
	seconds := float64(p.bytes) / float64(c.zero.Table().Settings.TransferRate)
	h.receivingUntil = max(h.receivingUntil, c.now) + time.Duration(seconds*float64(time.Second))
	c.transfers = append(c.transfers, transfer{from: p.leader.ID, to: h.ID, bytes: p.bytes, began: c.now, ends: h.receivingUntil})
	return h.receivingUntil
}

func bytesOf(transfers []transfer) (bytes float64) {
	for _, t := range transfers {
		bytes += float64(t.bytes)
	}
	return bytes
}
