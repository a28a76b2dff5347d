package client

import (
	"crypto/rand"
	"sync"

	"github.com/caracal-kv/caracal/internal/op"
)

// lanes gives each write its id. It reuses the lane that was freed last, so a
// client has no more lanes than it has had writes in flight at once.
type lanes struct {
	mu   sync.Mutex
	free []op.WriteID
}

// take returns the id of a write that is first tried at the time born.
func (l *lanes) take(born int64) (id op.WriteID) {
	l.mu.Lock()
	if last := len(l.free) - 1; last >= 0 {
		id, l.free = l.free[last], l.free[:last]
	}
	l.mu.Unlock()
	if id.IsZero() {
		_, _ = rand.Read(id.Slot[:]) // documented never to fail
	}
	id.Sequence++
	id.FirstTry = born
	return id
}

// release frees the lane of a write that its caller no longer waits for.
func (l *lanes) release(id op.WriteID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.free = append(l.free, id)
}
