package wire

import "sync/atomic"

// Budget bounds the bytes that many connections hold between them.
type Budget struct {
	bytes int64
	left  atomic.Int64
}

// NewBudget returns a Budget of so many bytes.
func NewBudget(bytes int64) *Budget {
	b := &Budget{bytes: bytes}
	b.left.Store(bytes)
	return b
}

// Idle reports whether nothing holds any of the budget: no call is open, and no reply unsent.
func (b *Budget) Idle() bool { return b.left.Load() == b.bytes }

// take fails only once the budget is spent, so the largest request is admitted
// as readily as the smallest, and the overdraft is at most one request.
func (b *Budget) take(bytes int) bool {
	leftBefore := b.left.Add(-int64(bytes)) + int64(bytes)
	if leftBefore > 0 {
		return true
	}
	b.give(bytes)
	return false
}

func (b *Budget) give(bytes int) { b.left.Add(int64(bytes)) }
func (b *Budget) spent() bool    { return b.left.Load() <= 0 }
