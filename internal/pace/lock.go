package pace

import "sync"

// Lock is a mutex for what is held while the disk may stall. A goroutine that
// waits for a sync.Mutex stops the fake clock of tests, so that the stall could
// never end. A goroutine that waits for a Lock does not. The zero value is unlocked.
type Lock struct {
	mu    sync.Mutex
	freed sync.Cond
	held  bool
}

// Lock waits until the lock is free, and takes it.
func (l *Lock) Lock() {
	l.mu.Lock()
	for l.held {
		if l.freed.L == nil {
			l.freed.L = &l.mu
		}
		l.freed.Wait()
	}
	l.held = true
	l.mu.Unlock()
}

// Unlock frees the lock.
func (l *Lock) Unlock() {
	l.mu.Lock()
	l.held = false
	l.mu.Unlock()
	l.freed.Signal()
}
