package cli

import (
	"bytes"
	"io"
	"sync"
	"time"
)

const (
	// maxQueuedLogBytes bounds the lines that wait for a reader.
	maxQueuedLogBytes = 1 << 20
	// lineWait is how long a line's author waits for it to be written.
	lineWait = 10 * time.Millisecond
	// maxDrainTime bounds the wait for a slow reader when the process exits.
	maxDrainTime = 5 * time.Second
)

// logQueue stands between a host and its stderr, so that a reader who has stopped reading, such
// as a full pipe or a paused terminal, cannot stop the host. Hosts log while they hold locks.
//
// One goroutine writes the lines in order. While it keeps up, Write waits for it, so a line is
// out before the host acts on, and neither a crash nor kill -9 loses it. A plain queue would lose
// just the lines that explain the crash. Once a line has taken longer than lineWait, Write
// only queues, until the queue is empty again. Lines beyond maxQueuedLogBytes are dropped, and a
// notice of their number takes their place.
type logQueue struct {
	out io.Writer
	// notice returns the line that says how many were dropped.
	notice func(dropped int) []byte

	mu sync.Mutex
	// lines starts with the one that is being written. The writer runs while there are any.
	lines       []*logLine
	queuedBytes int
	// lagging says that a Write has given up waiting since the queue was last empty.
	lagging bool
}

// logLine is either a line's text, or stands for so many dropped lines.
type logLine struct {
	text    []byte
	dropped int
	written chan struct{}
}

// Write queues or drops one line, and never fails.
func (q *logQueue) Write(text []byte) (int, error) {
	line := q.add(text)
	if line != nil && !isWrittenWithin(line, lineWait) {
		q.mu.Lock()
		q.lagging = len(q.lines) > 0
		q.mu.Unlock()
	}
	return len(text), nil
}

// add returns the line if its author should wait for it.
func (q *logQueue) add(text []byte) *logLine {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) > 0 && q.queuedBytes+len(text) > maxQueuedLogBytes {
		// The first line is the writer's, and must not change.
		if last := q.lines[len(q.lines)-1]; last.dropped > 0 && len(q.lines) > 1 {
			last.dropped++
		} else {
			q.lines = append(q.lines, &logLine{dropped: 1, written: make(chan struct{})})
		}
		return nil
	}
	line := &logLine{text: bytes.Clone(text), written: make(chan struct{})}
	q.lines = append(q.lines, line)
	q.queuedBytes += len(text)
	if len(q.lines) == 1 {
		go q.writeFrom(line)
	}
	if q.lagging {
		return nil
	}
	return line
}

func (q *logQueue) writeFrom(line *logLine) {
	for ; line != nil; line = q.next() {
		text := line.text
		if line.dropped > 0 {
			text = q.notice(line.dropped)
		}
		_, _ = q.out.Write(text) // there is nowhere to report that stderr fails
	}
}

// next removes the line that has been written, and returns the one after it, or nil.
func (q *logQueue) next() *logLine {
	q.mu.Lock()
	defer q.mu.Unlock()
	done := q.lines[0]
	close(done.written)
	q.queuedBytes -= len(done.text)
	q.lines[0] = nil
	q.lines = q.lines[1:]
	if len(q.lines) == 0 {
		q.lagging = false
		return nil
	}
	return q.lines[0]
}

// drain waits for the queued lines before the process exits. It gives up on a reader who takes
// none for stallTime, and after maxDrainTime on any.
func (q *logQueue) drain() {
	deadline := time.Now().Add(maxDrainTime)
	for line := q.first(); line != nil; line = q.first() {
		if !isWrittenWithin(line, min(stallTime, time.Until(deadline))) {
			return
		}
	}
}

func (q *logQueue) first() *logLine {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) == 0 {
		return nil
	}
	return q.lines[0]
}

func isWrittenWithin(line *logLine, wait time.Duration) bool {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-line.written:
		return true
	case <-timer.C:
		return false
	}
}
