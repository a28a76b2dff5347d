package store

import "sync/atomic"

// progress counts one kind of work that waits for the disk.
type progress struct {
	begun, ended atomic.Uint64
}

// Mark is a moment in an engine's progress.
type Mark struct {
	commits, syncs mark
}

type mark struct{ begun, ended uint64 }

func (p *progress) mark() mark { return mark{ended: p.ended.Load(), begun: p.begun.Load()} }

func (m mark) stuck(p *progress) bool { return m.begun > m.ended && p.ended.Load() == m.ended }

// Mark returns the present moment, for StuckSince.
func (e *Engine) Mark() Mark { return Mark{commits: e.commits.mark(), syncs: e.syncs.mark()} }

// StuckSince reports whether commits or syncs were waiting at a moment, and
// none of that kind has returned since.
func (e *Engine) StuckSince(m Mark) bool {
	return m.commits.stuck(&e.commits) || m.syncs.stuck(&e.syncs)
}
