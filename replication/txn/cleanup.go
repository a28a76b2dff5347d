package txn

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Leftover is what an attempt has left in a partition: either write intents, or its transaction record.
type Leftover struct {
	op.Attempt
	// Decision is the decision in the transaction record. It is nil for intents.
	Decision *op.Decision
	// Intents has ranges that hold the intents. For a transaction record, those are the attempt's
	// intents in all partitions.
	Intents []kv.Range
}

// Cleanup resolves the write intents of one attempt. If the decision is unknown, it first pushes the
// attempt. Any number of hosts may clean up after the same attempt at once, because a Push and a
// Resolve are both safe to apply twice. So a cleanup that fails just ends, and leaves the rest to Recovery.
type Cleanup struct {
	phase    cleanupPhase
	attempt  op.Attempt
	decision op.Decision

	// unresolved has what is left of each range of intents. Each range is one job of resolves.
	unresolved []kv.Range
	resolves   fanOut
	// resolveFailed says that some intents may remain.
	resolveFailed bool
}

// cleanupPhase is how far a Cleanup has come.
type cleanupPhase uint8

const (
	pushing cleanupPhase = iota
	awaitingPush
	pushFailed
	resolving
)

func newCleanup(leftover Leftover) Cleanup {
	c := Cleanup{
		phase:      pushing,
		attempt:    leftover.Attempt,
		unresolved: slices.Clone(leftover.Intents),
		resolves:   fanOut{jobs: len(leftover.Intents)},
	}
	if leftover.Decision != nil {
		c.decision = *leftover.Decision
		c.phase = resolving
	}
	return c
}

// Next implements Machine.
func (c *Cleanup) Next(*lut.Table) Step {
	switch c.phase {
	case pushing:
		c.phase = awaitingPush
		return sendAlone(op.Op{Kind: op.Push, Key: c.attempt.Anchor, Context: c.attempt.Append(nil)})
	case awaitingPush:
		return Step{Action: Wait}
	case resolving:
		return c.nextResolve()
	default:
		return Step{Action: Done}
	}
}

func (c *Cleanup) nextResolve() Step {
	if c.resolves.finished() {
		return Step{Action: Done}
	}
	job, ok := c.resolves.next()
	if !ok {
		return Step{Action: Wait}
	}
	resolve := op.Op{
		Kind:    op.Resolve,
		Key:     c.unresolved[job].Start,
		End:     c.unresolved[job].End,
		Value:   c.decision.Append(nil),
		Context: c.attempt.ID[:],
	}
	return Step{Action: Send, Op: resolve, Tag: job, Alone: len(c.unresolved) == 1}
}

// Take implements Machine.
func (c *Cleanup) Take(tag int, result op.Result) {
	if c.phase == awaitingPush {
		c.takePush(result)
	} else {
		c.takeResolve(tag, result)
	}
}

func (c *Cleanup) takePush(result op.Result) {
	var decision op.Decision
	r := codec.NewReader(result.Data)
	decision.Read(&r)
	if result.Disposition() != op.Succeeded || r.Err() != nil {
		c.phase = pushFailed
		return
	}
	c.decision = decision
	c.phase = resolving
}

// takeResolve takes the result of a Resolve. A range that spans partitions, as after a split, is
// resolved one partition at a time: the result's Resume is where the next partition begins.
func (c *Cleanup) takeResolve(job int, result op.Result) {
	if result.Disposition() != op.Succeeded {
		c.resolveFailed = true
		c.resolves.release(job, false)
		return
	}
	c.unresolved[job].Start = result.Resume
	c.resolves.release(job, len(result.Resume) > 0)
}

// Resolved reports whether all the intents are known to be resolved.
func (c *Cleanup) Resolved() bool {
	return c.phase == resolving && c.resolves.finished() && !c.resolveFailed
}
