package pace

import "sync"

// Lock is a mutex for what is held while the disk may stall. A goroutine that
// waits for a sync.Mutex stops the fake clock of tests, so that the stall could
// never end. A goroutine that waits for a Lock does not. The zero value is unlocked.
type Lock struct {
	mu   sync.Mutex
	held bool
	// freed is made by the first goroutine that has to wait. Each vnode has locks, and most are idle.
	freed *sync.Cond
}

// Lock waits until the lock is free, and takes it.
func (l *Lock) Lock() {
	l.mu.Lock()
	for l.held {
		if l.freed == nil {
			l.freed = sync.NewCond(&l.mu)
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
	freed := l.freed
	l.mu.Unlock()
	if freed != nil {
		freed.Signal()
	}
}
