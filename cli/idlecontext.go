package cli

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/client"
)

const longWorkFactor = 12

// idleContext is a context that ends after a time without progress. A deadline
// would not do: it cannot move, and a scan may rightly take hours.
type idleContext struct {
	context.Context
	cancel  context.CancelFunc
	timeout time.Duration
	timer   *time.Timer
	endless atomic.Bool
}

func newIdleContext(timeout time.Duration) *idleContext {
	ctx, cancel := context.WithCancel(context.Background())
	c := &idleContext{cancel: cancel, timeout: timeout}
	c.timer = time.AfterFunc(timeout, func() {
		if !c.endless.Load() {
			cancel()
		}
	})
	c.Context = client.WithTrace(ctx, &client.Trace{Advanced: c.renew})
	return c
}

// Err is that of a deadline, so that the client says "timed out".
func (c *idleContext) Err() error {
	if c.Context.Err() != nil {
		return context.DeadlineExceeded
	}
	return nil
}

// pause stops the clock until renew.
func (c *idleContext) pause() { c.timer.Stop() }

// waitForEver stops the clock for good.
func (c *idleContext) waitForEver() { c.endless.Store(true) }

// renew starts the timeout afresh.
func (c *idleContext) renew() { c.timer.Reset(c.timeout) }

// allowLongWork stretches the timeout for a change that the cluster carries out
// over many partitions, without reporting progress.
func (c *idleContext) allowLongWork() { c.timer.Reset(longWorkFactor * c.timeout) }

func (c *idleContext) end() {
	c.pause()
	c.cancel()
}
