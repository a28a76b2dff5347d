package wire

import (
	"sync"
	"sync/atomic"
	"time"
)

// watchdog runs check every heartbeatInterval from when it is armed until check
// returns false, so an idle connection costs no wake-ups. No two checks overlap.
type watchdog struct {
	check func() (again bool)
	// wanted is set by arm and cleared before each check, so that work which
	// arrives during the last check is still watched.
	wanted atomic.Bool

	mu      sync.Mutex
	timer   *time.Timer // nil while no check is due
	stopped bool
}

func (w *watchdog) arm() {
	if w.wanted.Load() || w.wanted.Swap(true) {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer == nil && !w.stopped {
		w.timer = time.AfterFunc(heartbeatInterval, w.fire)
	}
}

func (w *watchdog) fire() {
	w.wanted.Store(false)
	again := w.check()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.stopped && (again || w.wanted.Load()) {
		w.timer.Reset(heartbeatInterval)
	} else {
		w.timer = nil
	}
}

func (w *watchdog) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stopped = true
	if w.timer != nil {
		w.timer.Stop()
	}
}
