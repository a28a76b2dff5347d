package cli

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"
)

// stallTime is how long a process that is exiting waits for a reader who takes nothing.
const stallTime = time.Second

// outletChunkBytes is how much a reader must take in each stallTime.
const outletChunkBytes = 64 << 10

var errNotRead = errors.New("nothing is reading it")

// exiting ends once the process has been told to stop, or must.
var exiting, beginExit = context.WithCancel(context.Background())

// outlet is stdout or stderr. It waits for a slow reader as a file does, but not for ever once
// the process is exiting: a command that catches SIGTERM would otherwise hang in its write.
type outlet struct {
	file    io.Writer
	exiting context.Context
	stalled atomic.Bool
}

func (o *outlet) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		n, err = o.writeChunk(p[written:min(written+outletChunkBytes, len(p))])
		written += n
	}
	return written, err
}

func (o *outlet) writeChunk(chunk []byte) (int, error) {
	if o.stalled.Load() {
		return 0, errNotRead
	}
	type result struct {
		written int
		err     error
	}
	done := make(chan result, 1)
	// The write cannot be interrupted, and so may outlive this call and the caller's buffer.
	own := bytes.Clone(chunk)
	go func() {
		written, err := o.file.Write(own)
		done <- result{written, err}
	}()
	select {
	case r := <-done:
		return r.written, r.err
	case <-o.exiting.Done():
	}
	select {
	case r := <-done:
		return r.written, r.err
	case <-time.After(stallTime):
		o.stalled.Store(true)
		return 0, errNotRead
	}
}
