package pace

import (
	"context"
	"sync"
)

// Stopper runs goroutines until it is closed. Unlike a sync.WaitGroup, it may be given more work
// while it is being closed: Go then refuses the work.
type Stopper struct {
	life context.Context
	end  context.CancelFunc

	// mu keeps Go from adding to running after Close has begun to wait.
	mu      sync.RWMutex
	running sync.WaitGroup
}

// NewStopper returns a Stopper that is open.
func NewStopper() *Stopper {
	s := new(Stopper)
	s.life, s.end = context.WithCancel(context.Background())
	return s
}

// Life returns the context that Close ends.
func (s *Stopper) Life() context.Context { return s.life }

// Go runs work under a context that Close ends, and reports true. If the Stopper has been closed, it
// runs nothing and reports false.
func (s *Stopper) Go(work func(context.Context)) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.life.Err() != nil {
		return false
	}
	s.running.Go(func() { work(s.life) })
	return true
}

// Close ends the goroutines, and waits for them.
func (s *Stopper) Close() {
	s.mu.Lock()
	s.end()
	s.mu.Unlock()
	s.running.Wait()
}
