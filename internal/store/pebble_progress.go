package store

import (
	"fmt"
	"sync/atomic"
)

// progress counts one kind of work that waits for the disk.
type progress struct {
	begun, ended atomic.Uint64
}

// fatal is what the engine's logger panics with when Pebble cannot go on.
type fatal struct{ error }

// write runs a commit or a sync. After one has failed none is tried again: what
// a failed sync has left on the disk cannot be known.
func (e *pebbleEngine) write(kind *progress, work func() error) (err error) {
	if failure := e.failure.Load(); failure != nil {
		return *failure
	}
	kind.begun.Add(1)
	defer func() {
		kind.ended.Add(1)
		switch cause := recover().(type) {
		case nil:
		case fatal:
			err = cause.error
		default:
			panic(cause)
		}
		if err != nil {
			e.failure.Store(new(fmt.Errorf("the disk has failed: %w", err)))
		}
	}()
	return work()
}

func (e *pebbleEngine) syncsBegun() uint64 { return e.syncs.begun.Load() }

type mark struct{ begun, ended uint64 }

func (p *progress) mark() mark { return mark{ended: p.ended.Load(), begun: p.begun.Load()} }

func (m mark) stuck(p *progress) bool { return m.begun > m.ended && p.ended.Load() == m.ended }

func (e *pebbleEngine) mark() Mark { return Mark{commits: e.commits.mark(), syncs: e.syncs.mark()} }

func (e *pebbleEngine) stuckSince(m Mark) bool {
	return m.commits.stuck(&e.commits) || m.syncs.stuck(&e.syncs)
}
