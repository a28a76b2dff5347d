package enginefs

import "sync/atomic"

// Progress counts calls of one kind that may wait for the disk.
type Progress struct {
	begun, ended atomic.Uint64
}

// Begin notes that a call has begun.
func (p *Progress) Begin() { p.begun.Add(1) }

// End notes that a call has returned.
func (p *Progress) End() { p.ended.Add(1) }

// Begun returns how many calls have begun.
func (p *Progress) Begun() uint64 { return p.begun.Load() }

// Mark is a moment of a Progress.
type Mark struct{ begun, ended uint64 }

// Mark returns the present moment.
func (p *Progress) Mark() Mark { return Mark{ended: p.ended.Load(), begun: p.begun.Load()} }

// StuckSince reports whether a call was open at a moment, and no call has returned since.
func (p *Progress) StuckSince(m Mark) bool { return m.begun > m.ended && p.ended.Load() == m.ended }
