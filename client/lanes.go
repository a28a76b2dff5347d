package client

import (
	"crypto/rand"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
)

// lanes gives each write its id. It reuses the lane that was freed last, so a
// client has no more lanes than it has had writes in flight at once.
type lanes struct {
	// skew is how far the cluster's clock was last seen ahead of this one.
	skew atomic.Int64

	mu   sync.Mutex
	free []op.WriteID
}

func (l *lanes) now() int64 { return time.Now().UnixNano() + l.skew.Load() }

// setClock notes the time that a partition has just given.
func (l *lanes) setClock(now int64) { l.skew.Store(now - time.Now().UnixNano()) }

func (l *lanes) take() (id op.WriteID) {
	l.mu.Lock()
	if last := len(l.free) - 1; last >= 0 {
		id, l.free = l.free[last], l.free[:last]
	}
	l.mu.Unlock()
	if id.IsZero() {
		_, _ = rand.Read(id.Lane[:]) // documented never to fail
	}
	id.Sequence++
	id.Born = l.now()
	return id
}

// release frees the lane of a write that its caller no longer waits for.
func (l *lanes) release(id op.WriteID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.free = append(l.free, id)
}
