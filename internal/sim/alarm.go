package sim

import (
	"sync"
	"time"
)

// An alarm is a condition variable with a timeout. Its waiters share one timer,
// so they must agree on the time: wake them whenever it should be earlier.
type alarm struct {
	cond  sync.Cond
	timer *time.Timer
}

// wait releases the lock until wake is called or the time comes. The zero time
// never comes. It may return early.
func (a *alarm) wait(until time.Time) {
	switch {
	case until.IsZero():
	case a.timer == nil:
		a.timer = time.AfterFunc(time.Until(until), a.ring)
	default:
		a.timer.Reset(time.Until(until))
	}
	a.cond.Wait()
}

func (a *alarm) ring() {
	// Without the lock, this could fall between setting the timer and waiting.
	a.cond.L.Lock()
	defer a.cond.L.Unlock()
	a.cond.Broadcast()
}

func (a *alarm) wake() {
	if a.timer != nil {
		a.timer.Stop()
	}
	a.cond.Broadcast()
}

// passed reports whether t has come by now. The zero time never comes.
func passed(t, now time.Time) bool {
	return !t.IsZero() && !t.After(now)
}

// sooner returns whichever time comes first. The zero time never comes.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || passed(b, a) {
		return b
	}
	return a
}
