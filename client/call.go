package client

import (
	"context"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// The calls in this file are about the cluster and not about a key, so any host can answer them.

// query makes a call that is safe to repeat, and retries it until it has an outcome.
func query[Request, Reply any](ctx context.Context, c *Client, method wire.Method[Request, Reply], request Request) (reply Reply, err error) {
	err = c.retry(ctx, nil, nil, func(int) (failure *kv.Error, _ int64) {
		reply, failure = callAny(ctx, c, method, request)
		return failure, 0
	})
	return reply, err
}

// change makes a call that changes the cluster, and retries it until it has an outcome. The change
// has a write id, so it applies at most once.
func change[Change any](ctx context.Context, c *Client, method wire.Method[wire.Write[Change], wire.Outcome], what Change) error {
	id := c.slots.take(c.clocks.now(nil))
	defer c.slots.release(id)
	return c.retry(ctx, nil, &id, func(int) (*kv.Error, int64) {
		outcome, failure := callAny(ctx, c, method, wire.Write[Change]{ID: id, Change: what})
		if failure == nil && outcome.BadStamp {
			return op.ErrBadStamp, outcome.Now
		}
		return failure, 0
	})
}

// callAny makes one try of a call.
func callAny[Request, Reply any](ctx context.Context, c *Client, method wire.Method[Request, Reply], request Request) (Reply, *kv.Error) {
	to := c.hosts.anyHost()
	reply, err := method.Call(ctx, to, request)
	if err == nil {
		return reply, nil
	}
	failure := wire.AsError(err)
	if mayRetry(failure) {
		c.hosts.failed(to)
	}
	return reply, failure
}
