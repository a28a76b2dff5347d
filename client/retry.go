package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

const (
	firstBackoff = time.Millisecond
	maxBackoff   = 200 * time.Millisecond
)

var errClosed = errors.New("the client is closed")

// try is one attempt at a call. With op.ErrBadStamp it gives the partition's time.
type try func(failures int) (err *kv.Error, now int64)

// retry repeats a call until it has an outcome or ctx ends. key is the one that the call is
// routed by, if any. id is that of a write, and nil for a read.
func (c *Client) retry(ctx context.Context, key []byte, id *op.WriteID, once try) error {
	var last *kv.Error
	// unsure says that some try of a write may have been applied. From then on
	// only the partition's receipt can give the outcome.
	unsure := false
	for failures := 0; ; failures++ {
		if c.life.Err() != nil {
			return giveUp(errClosed, nil, unsure)
		}
		if ctx.Err() != nil {
			return giveUp(ctx.Err(), last, unsure)
		}
		err, now := once(failures)
		switch {
		case err == nil:
			return nil
		case unsure && (err.Is(op.ErrBadStamp) || err.Is(op.ErrTimestampClosed) || err.Is(kv.ErrNoSchema) || err.Is(kv.ErrDiskFull) || err.Is(kv.ErrUnauthenticated) || err.Is(kv.ErrForbidden)):
			return kv.ErrOutcomeUnknown.Withf("%v: %v", kv.ErrOutcomeUnknown, err)
		case err.Is(op.ErrBadStamp) && id != nil:
			c.clocks.set(key, now)
			id.FirstTry = now
		case !mayRetry(err):
			return err
		}
		unsure = unsure || id != nil && err.Is(kv.ErrOutcomeUnknown)
		if last == nil || ctx.Err() == nil {
			last = err // a try that the deadline cut short says less than the one before
		}
		backoff := min(firstBackoff<<min(failures, 16), maxBackoff)
		pace.Sleep(ctx, backoff/2+rand.N(backoff/2))
	}
}

func mayRetry(err *kv.Error) bool {
	return err.Is(kv.ErrUnavailable) || err.Is(kv.ErrOverloaded) || err.Is(kv.ErrOutcomeUnknown) || err.Is(op.ErrMisrouted)
}

// gaveUp is the error of a call that ran out of time. It matches both its kind
// and its cause.
type gaveUp struct {
	kind  *kv.Error
	cause error
}

func (g gaveUp) Error() string   { return g.kind.Message }
func (g gaveUp) Unwrap() []error { return []error{g.kind, g.cause} }

func giveUp(cause error, last *kv.Error, unsure bool) error {
	why := cause.Error()
	if errors.Is(cause, context.DeadlineExceeded) {
		why = "timed out"
	}
	if last != nil {
		why = fmt.Sprintf("%s: %v", why, last)
	}
	switch {
	case unsure:
		return gaveUp{kv.ErrOutcomeUnknown.Withf("%v: %s", kv.ErrOutcomeUnknown, why), cause}
	case last != nil && last.Is(kv.ErrOverloaded):
		return gaveUp{kv.ErrOverloaded.Withf("%s", why), cause}
	default:
		return gaveUp{kv.ErrUnavailable.Withf("%s", why), cause}
	}
}

// ask makes a call that changes nothing, of any host.
func ask[Request, Reply any](ctx context.Context, c *Client, method wire.Method[Request, Reply], request Request) (reply Reply, err error) {
	err = c.retry(ctx, nil, nil, func(int) (failure *kv.Error, _ int64) {
		reply, failure = callAny(ctx, c, method, request)
		return failure, 0
	})
	return reply, err
}

// change makes a call that changes the cluster, once, through any host.
func change[Change any](ctx context.Context, c *Client, method wire.Method[wire.Write[Change], wire.Outcome], what Change) error {
	id := c.lanes.take(c.clocks.now(nil))
	defer c.lanes.release(id)
	return c.retry(ctx, nil, &id, func(int) (*kv.Error, int64) {
		outcome, failure := callAny(ctx, c, method, wire.Write[Change]{ID: id, Change: what})
		if failure == nil && outcome.BadStamp {
			return op.ErrBadStamp, outcome.Now
		}
		return failure, 0
	})
}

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
