package cli

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/client"
)

const longWorkFactor = 12

// patience is a context that ends after a time without progress. A deadline
// would not do: it cannot move, and a scan may rightly take hours.
type patience struct {
	context.Context
	cancel  context.CancelFunc
	timeout time.Duration
	timer   *time.Timer
	endless atomic.Bool
}

func newPatience(timeout time.Duration) *patience {
	ctx, cancel := context.WithCancel(context.Background())
	p := &patience{cancel: cancel, timeout: timeout}
	p.timer = time.AfterFunc(timeout, func() {
		if !p.endless.Load() {
			cancel()
		}
	})
	p.Context = client.WithTrace(ctx, &client.Trace{Advanced: p.renew})
	return p
}

// Err is that of a deadline, so that the client says "timed out".
func (p *patience) Err() error {
	if p.Context.Err() != nil {
		return context.DeadlineExceeded
	}
	return nil
}

// pause stops the clock until renew.
func (p *patience) pause() { p.timer.Stop() }

// waitForEver stops the clock for good.
func (p *patience) waitForEver() { p.endless.Store(true) }

// renew starts the timeout afresh.
func (p *patience) renew() { p.timer.Reset(p.timeout) }

// allowLongWork stretches the timeout for a change that the cluster carries out
// over many partitions, with no word of its progress.
func (p *patience) allowLongWork() { p.timer.Reset(longWorkFactor * p.timeout) }

func (p *patience) end() {
	p.pause()
	p.cancel()
}
