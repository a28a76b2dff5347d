package httpapi

import (
	"golang.org/x/sync/semaphore"

	"github.com/caracal-kv/caracal/internal/limits"
	"github.com/caracal-kv/caracal/kv"
)

// What the gateway has in flight at most. The bytes are those of values on
// their way in, and of values and pages on their way out.
const (
	maxRequests  = 1024
	maxWatches   = 1024
	maxBodyBytes = 16 * kv.MaxValueBytes
	// leastBodyBytes is how far a memory limit shrinks that: to the largest transaction and its result.
	leastBodyBytes = 6 * kv.MaxValueBytes
)

// budget refuses rather than queues: a queue would hold memory of its own, and
// hide the overload from the callers who can slow down.
type budget struct {
	requests, watches, bytes *semaphore.Weighted
	maxBytes                 int64
}

func newBudget(memory limits.Memory) *budget {
	maxBytes := memory.Budget(maxBodyBytes, leastBodyBytes)
	return &budget{
		requests: semaphore.NewWeighted(maxRequests), watches: semaphore.NewWeighted(maxWatches),
		bytes: semaphore.NewWeighted(maxBytes), maxBytes: maxBytes,
	}
}

// share is what one request holds of the budget.
type share struct {
	budget          *budget
	requests, bytes int64
}

func (s *share) admit() error {
	if !s.budget.requests.TryAcquire(1) {
		return kv.ErrOverloaded.Withf("this host has %d HTTP requests in flight, which is its limit: try again shortly", maxRequests)
	}
	s.requests++
	return nil
}

func (s *share) take(bytes int) error {
	if !s.budget.bytes.TryAcquire(int64(bytes)) {
		return kv.ErrOverloaded.Withf("this host has no room for more than %d MiB of HTTP bodies in flight: try again shortly", s.budget.maxBytes>>20)
	}
	s.bytes += int64(bytes)
	return nil
}

func (s *share) release() {
	s.budget.requests.Release(s.requests)
	s.budget.bytes.Release(s.bytes)
	s.requests = 0
	s.bytes = 0
}
