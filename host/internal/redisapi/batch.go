package redisapi

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	maxBatchOps = 1024
	// clusterTimeout is below the 5 s after which go-redis gives up on a reply and sends the command
	// again: it must hear first that the outcome is unknown.
	clusterTimeout = 4 * time.Second
	// rangeTimeout is for commands that may go through every key.
	rangeTimeout = time.Minute
)

// batch is the steps of a pipeline that have been read and not yet run.
type batch struct {
	steps []step
	ops   int
	// stalled says that a call has timed out. The rest of its pipeline is refused, rather
	// than each command waiting as long again.
	stalled bool
}

func (c *conn) add(s step) {
	if c.batch.ops+len(s.ops) > maxBatchOps || len(c.batch.steps) == maxBatchOps {
		c.flushBatch()
	}
	c.batch.steps = append(c.batch.steps, s)
	c.batch.ops += len(s.ops)
}

// flushBatch runs the batch and answers it.
func (c *conn) flushBatch() {
	if len(c.batch.steps) == 0 {
		return
	}
	c.runBatch(c.batch.steps)
	clear(c.batch.steps)
	c.batch.steps = c.batch.steps[:0]
	c.batch.ops = 0
}

// runBatch makes one transaction of steps, which keeps their order. If the cluster refuses that
// transaction, the steps run one by one, so that each gets the reply that it would have had alone.
func (c *conn) runBatch(steps []step) {
	var replies []reply
	err := c.call(clusterTimeout, func(ctx context.Context, schema *client.Schema) (err error) {
		if c.server.budget.overspent() && slices.ContainsFunc(steps, step.readsAndWrites) {
			return errNoRoom
		}
		replies, err = atomically(ctx, schema, steps, runOptions{oneTry: len(steps) > 1})
		return err
	})
	switch {
	case err == nil:
		c.answerBatch(steps, replies)
	case len(steps) > 1 && maySucceedSeparately(err):
		for i := range steps {
			c.runBatch(steps[i : i+1])
		}
	default:
		for _, s := range steps {
			c.out.write(s.failed(err, len(steps) == 1))
		}
	}
}

// maySucceedSeparately reports whether steps that have failed together might succeed one by one. It
// must be true only of errors after which nothing has been applied.
func maySucceedSeparately(err error) bool {
	refusals := []error{errContended, kv.ErrInvalid, kv.ErrTooLarge, kv.ErrForbidden, kv.ErrDiskFull}
	return !errors.Is(err, kv.ErrOutcomeUnknown) && slices.ContainsFunc(refusals, func(refusal error) bool { return errors.Is(err, refusal) })
}

// failed returns the step's reply when the call that it was in has failed.
func (s step) failed(err error, alone bool) reply {
	switch {
	case len(s.ops) == 0 && !alone && !errors.Is(err, kv.ErrUnauthenticated):
		return s.answer(nil)
	case !s.mayWrite() && errors.Is(err, kv.ErrOutcomeUnknown):
		return failure(kv.ErrUnavailable.Withf("this command was batched with writes that got no answer"))
	default:
		return failureOf(s.name, err)
	}
}

// answerBatch sends the replies. It charges them all to the budget first, as a slow client makes
// the connection hold them all.
func (c *conn) answerBatch(steps []step, replies []reply) {
	held := share{budget: &c.server.budget}
	defer held.release()
	for i, r := range replies {
		switch size := r.size(); {
		case steps[i].mayWrite():
			held.force(size)
		case size > maxReplyBytes:
			replies[i] = failure(errReplyTooLarge)
		// Steps that read one key share its value, and all that a batch reads fits in a transaction.
		case held.bytes < 2*kv.MaxTxnBytes && !held.grow(size):
			replies[i] = failure(errNoRoom)
		}
	}
	for _, r := range replies {
		c.out.write(r)
	}
}

// call gives work the schema, with the rights that the connection's token has now.
func (c *conn) call(timeout time.Duration, work func(context.Context, *client.Schema) error) error {
	if c.batch.stalled {
		return errStalled
	}
	ctx := c.deadline.within(c.server.life, timeout)
	schema, err := c.server.backend.Schema(ctx, c.token)
	if err == nil {
		err = work(ctx, schema)
	}
	if errors.Is(err, kv.ErrUnauthenticated) {
		c.forgetToken()
	}
	c.batch.stalled = err != nil && ctx.Err() != nil
	return err
}

// ask is call for one command.
func (c *conn) ask(name string, timeout time.Duration, work func(context.Context, *client.Schema) (reply, error)) (r reply) {
	err := c.call(timeout, func(ctx context.Context, schema *client.Schema) (err error) {
		r, err = work(ctx, schema)
		return err
	})
	if err != nil {
		return failureOf(name, err)
	}
	return r
}
