package cli

import (
	"context"
	"time"
)

// patience is a context that ends after a time without progress. A deadline
// would not do: it cannot move, and a scan may rightly take hours.
type patience struct {
	context.Context
	cancel  context.CancelFunc
	timeout time.Duration
	timer   *time.Timer
}

func newPatience(timeout time.Duration) *patience {
	ctx, cancel := context.WithCancel(context.Background())
	return &patience{Context: ctx, cancel: cancel, timeout: timeout, timer: time.AfterFunc(timeout, cancel)}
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

// renew starts the timeout afresh.
func (p *patience) renew() { p.timer.Reset(p.timeout) }

func (p *patience) end() {
	p.pause()
	p.cancel()
}
