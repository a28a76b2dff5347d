package redisapi

import (
	"bytes"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/wire"
)

const (
	maxOutboxBytes = 64 << 20
	// A client has sendTimeout to take each chunk of its replies.
	chunkBytes  = 32 << 10
	sendTimeout = time.Minute
)

// outbox holds replies until the client takes them. Writing them straight to the socket
// would deadlock with the many clients that send a whole pipeline before they read.
type outbox struct {
	raw    net.Conn
	budget *budget

	mu      sync.Mutex
	changed sync.Cond
	// The first chunk is being sent.
	chunks []chunk
	bytes  int
	// limit is on bytes. Only the writer uses it.
	limit  int
	closed bool
	err    error
}

type chunk struct {
	data []byte
	// counted is what it holds of the budget.
	counted int
}

func newOutbox(raw net.Conn, b *budget) *outbox {
	o := &outbox{raw: raw, budget: b, limit: maxOutboxBytes}
	o.changed.L = &o.mu
	return o
}

// Write waits while there is no room. An empty outbox always has room for one chunk.
func (o *outbox) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for data := range slices.Chunk(p, chunkBytes) {
		counted := 0
		for o.err == nil && len(o.chunks) > 0 {
			if size := len(data) + overheadBytes; o.bytes+size <= o.limit && o.budget.take(size) {
				counted = size
				break
			}
			o.changed.Wait()
		}
		if o.err != nil {
			return 0, o.err
		}
		o.chunks = append(o.chunks, chunk{bytes.Clone(data), counted})
		o.bytes += counted
		o.changed.Broadcast()
	}
	return len(p), nil
}

// send returns once the outbox is closed and empty, or the connection has failed.
func (o *outbox) send() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.err == nil {
		for len(o.chunks) == 0 {
			if o.closed {
				return
			}
			o.changed.Wait()
		}
		first := o.chunks[0]
		o.mu.Unlock()
		_ = o.raw.SetWriteDeadline(time.Now().Add(sendTimeout))
		_, err := o.raw.Write(first.data)
		o.mu.Lock()
		o.chunks[0] = chunk{}
		o.chunks = o.chunks[1:]
		o.bytes -= first.counted
		o.err = err
		o.budget.give(first.counted)
		o.changed.Broadcast()
	}
	o.budget.give(o.bytes)
	o.chunks = nil
	o.bytes = 0
	wire.Abort(o.raw)
}

func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.changed.Broadcast()
}
