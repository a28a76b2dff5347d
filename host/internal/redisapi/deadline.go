package redisapi

import (
	"context"
	"time"
)

// deadlineSlack is how much less than its timeout a call may be given.
const deadlineSlack = 50 * time.Millisecond

// deadline gives a connection's calls their contexts. Calls that begin within deadlineSlack share a
// context. One for each call would cost a timer, and twice the lock of the parent that all connections have.
type deadline struct {
	ctx    context.Context //nolint:containedctx // It is kept for the next call.
	cancel context.CancelFunc
	at     time.Time
}

// within returns a context that ends with parent, and at the latest after timeout. It is for one call,
// which must have returned before within or release is called again.
func (d *deadline) within(parent context.Context, timeout time.Duration) context.Context {
	wanted := time.Now().Add(timeout)
	if early := wanted.Sub(d.at); d.ctx == nil || early < 0 || early > deadlineSlack {
		d.release()
		d.at = wanted
		d.ctx, d.cancel = context.WithDeadline(parent, wanted)
	}
	return d.ctx
}

func (d *deadline) release() {
	if d.cancel != nil {
		d.cancel()
	}
}
