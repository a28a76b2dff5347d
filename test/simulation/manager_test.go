package simulation

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// resumePlans starts a run of each open plan, if this host leads the zero partition. A run goes on
// after its host has lost the lead, so plans meet the late commands of deposed managers.
func (h *host) resumePlans() {
	if v := h.vnodes.Find(lut.ZeroRange().Start); v == nil || v.Leader() != h.id {
		return
	}
	h.try(zero.Query{Plans: new(plan.ID)}.Op(), func(result op.Result) {
		answer, _ := decode[zero.Answer](h.cluster.world, result)
		for _, p := range answer.Plans {
			if !h.plans[p.ID] {
				h.plans[p.ID] = true
				h.takeStep(p.ID, plan.NewRun(p))
			}
		}
	})
}

func (h *host) takeStep(id plan.ID, run *plan.Run) {
	c := h.cluster
	run.Follow(h.tables.Table())
	step := run.Next()
	done := func(result op.Result) {
		if result.Err != nil {
			run.Failed(result.Err, c.now)
			h.after(c.between(5*time.Millisecond, 150*time.Millisecond), func() { h.takeStep(id, run) })
			return
		}
		if step.Command == nil {
			run.Done()
		} else if reply, ok := decode[plan.Reply](c.world, result); ok {
			run.Applied(reply)
		}
		c.strikeAt(h)
		h.takeStep(id, run)
	}
	switch {
	case step.Over():
	case step.Command != nil:
		h.try(step.Command.Op(), done)
	case step.Confirm != nil:
		h.confirm(step.Confirm, step.Confirm.Left.Hosts(), done)
	case step.Report != nil:
		h.try(zero.Command{Result: &zero.Result{Plan: id, Descriptors: []lut.Descriptor{*step.Report}}}.Op(op.WriteID{}), done)
	default:
		h.try(zero.Command{Result: &zero.Result{Plan: id, Descriptors: step.Finish, Final: true}}.Op(op.WriteID{}), done)
	}
}

// confirm asks hosts, one after another, whether they have on disk what a merge needs.
func (h *host) confirm(confirmation *plan.Confirmation, hosts []kv.HostID, done func(op.Result)) {
	if len(hosts) == 0 {
		done(op.Result{})
		return
	}
	c := h.cluster
	h.after(c.between(0, 4*time.Millisecond), func() {
		asked := c.machine(hosts[0]).host
		// With a context that has ended, Confirm looks once and does not wait.
		ended, cancel := context.WithCancel(context.Background())
		cancel()
		if asked == nil || !c.network.connected(h.id, asked.id) || asked.vnodes.Confirm(ended, confirmation) != nil {
			done(op.Failed(plan.ErrStuck))
			return
		}
		h.confirm(confirmation, hosts[1:], done)
	})
}

// collectReplicas destroys the host's replicas that their partitions no longer have.
func (h *host) collectReplicas() {
	for _, v := range h.vnodes.Suspects() {
		firstKey := kv.Only(v.Descriptor().Range.Start)
		h.try(zero.Query{Descriptors: &firstKey}.Op(), func(result op.Result) {
			if answer, ok := decode[zero.Answer](h.cluster.world, result); ok && len(answer.Descriptors) > 0 {
				h.vnodes.DestroyIfObsolete(v, &answer.Descriptors[0])
			}
		})
	}
}

// proposePlan asks for a random split, merge or move. The zero partition refuses those that make no sense.
func (c *cluster) proposePlan() {
	key := c.key(1 + c.random.IntN(keyCount-1))
	draft := zero.Draft{Kind: plan.Merge, Key: key}
	switch n := c.random.IntN(10); {
	case n < 4:
		draft = zero.Draft{Kind: plan.Split, Key: key, Cut: new(plan.Cut)}
	case n < 6:
		if c.chance(0.2) {
			key = lut.ZeroRange().Start
		}
		draft = zero.Draft{Kind: plan.Move, Key: key}
		for _, i := range c.random.Perm(len(c.machines))[:3] {
			draft.To = append(draft.To, c.machines[i].id)
		}
	}
	c.try(outside, c.anyMachine().id, zero.Command{Propose: []zero.Draft{draft}}.Op(op.WriteID{}), func(op.Result) {})
}

// sweep has one partition delete its old deduplication records, which a stepped clock makes due.
func (c *cluster) sweep() {
	c.try(outside, c.anyMachine().id, op.Op{Kind: op.Sweep, Key: c.key(c.random.IntN(keyCount))}, func(op.Result) {})
}
