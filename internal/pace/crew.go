package pace

import (
	"context"
	"sync"
)

// Stopper runs goroutines until it is closed. Unlike a sync.WaitGroup it may be given more
// while that happens.
type Stopper struct {
	life context.Context
	end  context.CancelFunc

	mu      sync.RWMutex
	running sync.WaitGroup
}

// NewStopper returns an open crew.
func NewStopper() *Stopper {
	c := new(Stopper)
	c.life, c.end = context.WithCancel(context.Background())
	return c
}

// Life returns the context that Close ends.
func (c *Stopper) Life() context.Context { return c.life }

// Go runs work under a context that Close ends, and reports false if that has happened.
func (c *Stopper) Go(work func(context.Context)) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.life.Err() != nil {
		return false
	}
	c.running.Go(func() { work(c.life) })
	return true
}

// Close ends the goroutines, and waits for them.
func (c *Stopper) Close() {
	c.mu.Lock()
	c.end()
	c.mu.Unlock()
	c.running.Wait()
}
