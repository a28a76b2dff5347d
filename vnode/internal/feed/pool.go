package feed

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// changeLifetime is how long a change is kept if there is room.
	changeLifetime = time.Minute
	maxPoolBytes   = 64 << 20
	// minPoolBytes leaves room for the largest transaction.
	minPoolBytes = kv.MaxTxnBytes + 4<<20
)

// batch is the changes of one commit. After a split both halves have it.
type batch struct {
	// keys is the range that the partition had.
	keys kv.Range
	// clock is the partition's clock after the commit, so it rises from batch to batch. The
	// changes' versions need not, because a transaction gets its version in another partition.
	clock kv.Version
	// changes is nil once the pool has evicted them. Their keys are whole.
	changes atomic.Pointer[[]op.Change]
	bytes   int
	added   time.Time
}

// Pool bounds all of a host's change buffers together. It evicts the oldest changes first.
type Pool struct {
	mu      sync.Mutex
	room    int
	batches []*batch
}

// NewPool returns a pool that suits an engine with a cache of so many bytes. A small cache is the
// sign of a host with little memory.
func NewPool(engineCacheBytes int64) *Pool {
	return &Pool{room: int(min(max(engineCacheBytes/2, minPoolBytes), maxPoolBytes))}
}

func (p *Pool) add(b *batch) {
	p.mu.Lock()
	p.batches = append(p.batches, b)
	p.room -= b.bytes
	p.mu.Unlock()
	p.Evict()
}

// Evict drops the changes that are too many or too old.
func (p *Pool) Evict() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.batches) > 0 {
		oldest := p.batches[0]
		if p.room >= 0 && time.Since(oldest.added) <= changeLifetime {
			return
		}
		oldest.changes.Store(nil)
		p.room += oldest.bytes
		p.batches[0] = nil
		p.batches = p.batches[1:]
	}
}
