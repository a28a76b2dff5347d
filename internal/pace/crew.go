package pace

import (
	"context"
	"sync"
)

// Crew runs goroutines until it is closed. Unlike a sync.WaitGroup it may be given more
// while that happens.
type Crew struct {
	life context.Context
	end  context.CancelFunc

	mu      sync.RWMutex
	running sync.WaitGroup
}

// NewCrew returns an open crew.
func NewCrew() *Crew {
	c := new(Crew)
	c.life, c.end = context.WithCancel(context.Background())
	return c
}

// Life returns the context that Close ends.
func (c *Crew) Life() context.Context { return c.life }

// Go runs work under a context that Close ends, and reports false if that has happened.
func (c *Crew) Go(work func(context.Context)) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.life.Err() != nil {
		return false
	}
	c.running.Go(func() { work(c.life) })
	return true
}

// Close ends the goroutines, and waits for them.
func (c *Crew) Close() {
	c.mu.Lock()
	c.end()
	c.mu.Unlock()
	c.running.Wait()
}
