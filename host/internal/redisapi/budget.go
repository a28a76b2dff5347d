package redisapi

import "sync/atomic"

const (
	// budgetBytes is what all connections together may hold of requests, queues and replies.
	budgetBytes = 256 << 20
	// leastBudgetBytes is how far a memory limit shrinks that: to the largest transaction, and a value on its way in.
	leastBudgetBytes = 32 << 20
	// freeBytes of each share are not counted, so that large requests cannot keep small ones out.
	freeBytes = 32 << 10
	// overheadBytes is about what an argument or a part of a reply takes beside its bytes.
	overheadBytes = 64
)

// budget refuses rather than queues: connections that each held a part while they waited
// for more could wait for ever.
type budget struct {
	maxBytes int64
	used     atomic.Int64
}

func (b *budget) take(bytes int) bool {
	if b.used.Add(int64(bytes)) > b.maxBytes {
		b.give(bytes)
		return false
	}
	return true
}

// overspent reports whether replies that could not be refused have passed the limit.
func (b *budget) overspent() bool { return b.used.Load() > b.maxBytes }

func (b *budget) give(bytes int) { b.used.Add(-int64(bytes)) }

// share is what one thing holds of the budget.
type share struct {
	budget *budget
	bytes  int
}

func (s *share) counted() int { return max(s.bytes-freeBytes, 0) }

func (s *share) grow(bytes int) bool {
	if more := max(s.bytes+bytes-freeBytes, 0) - s.counted(); more > 0 && !s.budget.take(more) {
		return false
	}
	s.bytes += bytes
	return true
}

// force is for the reply to a write, which it is too late to refuse.
func (s *share) force(bytes int) {
	before := s.counted()
	s.bytes += bytes
	s.budget.used.Add(int64(s.counted() - before))
}

func (s *share) release() {
	if counted := s.counted(); counted > 0 {
		s.budget.give(counted)
	}
	s.bytes = 0
}
