package wire

import (
	"runtime"
	"slices"
	"sync"
)

const (
	// maxQueuedBytes is where an outbox counts as full.
	maxQueuedBytes = 32 << 20
	// A buffer takes frames until it has fullBufferBytes, so that a backlog is
	// never copied to make room.
	fullBufferBytes = 128 << 10
	// A buffer that has grown beyond keptBufferBytes is not reused.
	keptBufferBytes = 1 << 20
	// Before a write of less than smallWriteBytes, other goroutines get a chance to add frames.
	smallWriteBytes = 16 << 10
)

// buffers is shared, so that an idle connection holds none.
var buffers sync.Pool

func takeBuffer() []byte {
	if b, ok := buffers.Get().(*[]byte); ok {
		return *b
	}
	return nil
}

func giveBuffer(b []byte) {
	if b != nil && cap(b) <= keptBufferBytes {
		buffers.Put(new(b[:0]))
	}
}

// outbox queues frames for a connection without blocking their senders.
type outbox struct {
	budget *Budget // charged for what is queued, if set

	mu          sync.Mutex
	changed     sync.Cond
	waiting     [][]byte // full buffers, which go before the open one
	buffer      []byte
	queued      int // the bytes in waiting, in buffer, and in the write under way
	closed      bool
	readerWaits bool // waitForRoom needs to be woken
}

func newOutbox(budget *Budget) *outbox {
	o := &outbox{budget: budget}
	o.changed.L = &o.mu
	return o
}

// put queues a frame, full or not, and drops it if the outbox is closed.
func (o *outbox) put(kind Kind, call uint32, body Appender) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return
	}
	if len(o.buffer) >= fullBufferBytes {
		o.waiting = append(o.waiting, o.buffer)
		o.buffer = nil
	}
	if o.buffer == nil {
		o.buffer = takeBuffer()
	}
	before := len(o.buffer)
	o.buffer = appendFrame(o.buffer, kind, call, body)
	o.account(len(o.buffer) - before)
	if before == 0 {
		o.changed.Broadcast()
	}
}

func (o *outbox) account(bytes int) {
	o.queued += bytes
	if o.budget != nil {
		o.budget.give(-bytes)
	}
}

func (o *outbox) full() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.queued >= maxQueuedBytes
}

// waitForRoom blocks the reader of a connection whose other end does not take its replies.
func (o *outbox) waitForRoom() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for !o.closed && o.backedUp() {
		o.readerWaits = true
		o.changed.Wait()
	}
}

// backedUp reports whether the connection should read no more calls. Once the budget is spent a short
// queue is enough for that: refusals take room too, so many connections that do not read them must
// not each fill an outbox.
func (o *outbox) backedUp() bool {
	return o.queued >= maxQueuedBytes || o.queued >= smallWriteBytes && o.budget.spent()
}

func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, buffer := range append(o.waiting, o.buffer) {
		o.account(-len(buffer))
	}
	o.waiting = nil
	o.buffer = nil
	o.closed = true
	o.changed.Broadcast()
}

// drain writes queued frames to c until the outbox is closed or a write fails.
// Then it closes both.
func (o *outbox) drain(c *Conn) {
	defer c.Close()
	defer o.close()
	var batch []byte
	for {
		batch = o.swap(batch)
		if batch == nil {
			return
		}
		if c.write(batch) != nil {
			o.close()
		}
	}
}

// swap takes back a written batch and waits for the next. It returns nil once
// the outbox is closed.
func (o *outbox) swap(written []byte) []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.readerWaits {
		o.readerWaits = false
		o.changed.Broadcast()
	}
	o.account(-len(written))
	giveBuffer(written)
	for len(o.buffer) == 0 && !o.closed {
		o.changed.Wait()
	}
	if len(o.waiting) == 0 && len(o.buffer) < smallWriteBytes {
		// A system call costs more than a frame: let goroutines that are
		// ready to run add theirs first.
		o.mu.Unlock()
		runtime.Gosched()
		o.mu.Lock()
	}
	batch := o.buffer // nil once closed
	if len(o.waiting) > 0 {
		batch = o.waiting[0]
		o.waiting = slices.Delete(o.waiting, 0, 1)
	} else {
		o.buffer = nil
	}
	return batch
}
