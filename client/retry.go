package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
)

const (
	firstBackoff = time.Millisecond
	maxBackoff   = 200 * time.Millisecond
)

var errClosed = errors.New("the client is closed")

// try sends a call once. failures counts the earlier tries. With op.ErrBadStamp it also returns the
// time with which the partition wants the write to be dated.
type try func(failures int) (err *kv.Error, partitionTime int64)

// retry repeats a call until it has an outcome or ctx ends. key is the key that the call is routed
// by, if there is one. id is the id of a write, and nil for a call that is safe to apply twice.
//
// The goal is the promise in the package's comment: a write applies at most once, and every error but
// kv.ErrOutcomeUnknown means that the write was not applied and never will be. Every try carries the
// same id, which gives the first half: see requestSlots. The second half is kept here.
//
// Returning the last try's error would break it. A try whose answer is lost may have been applied,
// and the next try may then be refused before it reaches the deduplication record, say because the
// token has been revoked. That error is true of the try, but not of the write. So retry remembers
// whether any try may have been applied, and after a failed try it takes the first step that fits:
//
//  1. If a try may have been applied and this error hides whether it was, the outcome is unknown.
//  2. If the partition has refused the write's date, the write gets the partition's time and is sent
//     again. That is safe only because no try has been applied: a new date would let an old write
//     pass for a new one after its deduplication record has been removed.
//  3. If the error may pass, the call is sent again after a pause, which is random and grows.
//  4. Any other error is the outcome.
func (c *Client) retry(ctx context.Context, key []byte, id *op.WriteID, once try) error {
	var lastErr *kv.Error
	maybeApplied := false
	for failures := 0; ; failures++ {
		if c.life.Err() != nil {
			return giveUp(errClosed, nil, maybeApplied)
		}
		if ctx.Err() != nil {
			return giveUp(ctx.Err(), lastErr, maybeApplied)
		}
		err, partitionTime := once(failures)
		switch {
		case err == nil:
			return nil
		case maybeApplied && hidesEarlierTries(err):
			return kv.ErrOutcomeUnknown.Withf("%v: %v", kv.ErrOutcomeUnknown, err)
		case err.Is(op.ErrBadStamp) && id != nil:
			c.clocks.set(key, partitionTime)
			id.FirstTry = partitionTime
		case !mayRetry(err):
			return err
		}
		if id != nil && err.Is(kv.ErrOutcomeUnknown) {
			maybeApplied = true
		}
		// A try that the deadline has cut short says less than the try before it.
		if lastErr == nil || ctx.Err() == nil {
			lastErr = err
		}
		pause := backoff(failures)
		pace.Sleep(ctx, pause/2+rand.N(pause/2))
	}
}

// backoff returns the longest pause after a failure that follows so many others.
func backoff(failures int) time.Duration {
	return min(firstBackoff<<min(failures, 16), maxBackoff)
}

// hidesEarlierTries reports whether err refuses a try without saying what has become of the earlier
// tries of the same write.
func hidesEarlierTries(err *kv.Error) bool {
	return err.Is(op.ErrBadStamp) ||
		err.Is(op.ErrTimestampClosed) ||
		err.Is(kv.ErrNoSchema) ||
		err.Is(kv.ErrDiskFull) ||
		err.Is(kv.ErrUnauthenticated) ||
		err.Is(kv.ErrForbidden)
}

// mayRetry reports whether a later try, perhaps to another host, can succeed.
func mayRetry(err *kv.Error) bool {
	return err.Is(kv.ErrUnavailable) ||
		err.Is(kv.ErrOverloaded) ||
		err.Is(kv.ErrOutcomeUnknown) ||
		err.Is(op.ErrMisrouted)
}

// gaveUp is the error of a call that ran out of time. It matches both its kind
// and its cause.
type gaveUp struct {
	kind  *kv.Error
	cause error
}

func (g gaveUp) Error() string   { return g.kind.Message }
func (g gaveUp) Unwrap() []error { return []error{g.kind, g.cause} }

// giveUp returns the error of a call that cause has ended. last is the error of its last try, or nil.
func giveUp(cause error, last *kv.Error, maybeApplied bool) error {
	why := cause.Error()
	if errors.Is(cause, context.DeadlineExceeded) {
		why = "timed out"
	}
	if last != nil {
		why = fmt.Sprintf("%s: %v", why, last)
	}
	switch {
	case maybeApplied:
		return gaveUp{kv.ErrOutcomeUnknown.Withf("%v: %s", kv.ErrOutcomeUnknown, why), cause}
	case last != nil && last.Is(kv.ErrOverloaded):
		return gaveUp{kv.ErrOverloaded.Withf("%s", why), cause}
	default:
		return gaveUp{kv.ErrUnavailable.Withf("%s", why), cause}
	}
}
