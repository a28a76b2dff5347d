package cli

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// pausedReader takes nothing until resume is closed, and then takes each line in delay.
type pausedReader struct {
	resume chan struct{}
	delay  time.Duration

	mu    sync.Mutex
	lines []string
}

func (r *pausedReader) Write(line []byte) (int, error) {
	<-r.resume
	time.Sleep(r.delay)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lines = append(r.lines, strings.TrimSpace(string(line)))
	return len(line), nil
}

func (r *pausedReader) taken() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lines
}

func newPausedQueue(delay time.Duration) (*logQueue, *pausedReader) {
	reader := &pausedReader{resume: make(chan struct{}), delay: delay}
	return &logQueue{out: reader, notice: func(dropped int) []byte { return fmt.Append(nil, "dropped ", dropped) }}, reader
}

func logLines(q *logQueue, count int) {
	for i := range count {
		_, _ = fmt.Fprintf(q, "%1024d", i)
	}
}

func TestALogLineIsOutBeforeItsAuthorGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, reader := newPausedQueue(lineWait / 2)
		close(reader.resume)
		logLines(q, 3)
		if got := reader.taken(); len(got) != 3 {
			t.Errorf("the reader has %q", got)
		}
	})
}

func TestABlockedLogDropsLinesAndSaysHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const kept = maxQueuedLogBytes / 1024
		q, reader := newPausedQueue(0)
		began := time.Now()
		logLines(q, kept+500)
		if took := time.Since(began); took != lineWait {
			t.Errorf("logging took %v", took)
		}
		close(reader.resume)
		synctest.Wait()
		logLines(q, 1)
		want := fmt.Sprintf("%d,dropped 500,0", kept-1)
		if got := strings.Join(reader.taken()[kept-1:], ","); got != want {
			t.Errorf("the log ends in %q, want %q", got, want)
		}
	})
}

func TestAnExitWaitsForASlowReaderOfTheLogButNotForEver(t *testing.T) {
	for _, test := range []struct {
		lines       int
		delay, want time.Duration
	}{
		{lines: 6, delay: stallTime / 2, want: 3*stallTime - lineWait},
		{lines: 600, delay: stallTime / 2, want: maxDrainTime},
		{lines: 6, delay: time.Hour, want: stallTime},
	} {
		synctest.Test(t, func(t *testing.T) {
			q, reader := newPausedQueue(test.delay)
			close(reader.resume)
			logLines(q, test.lines)
			began := time.Now()
			q.drain()
			if took := time.Since(began); took != test.want {
				t.Errorf("%d lines of %v each took %v, want %v", test.lines, test.delay, took, test.want)
			}
			time.Sleep(time.Duration(test.lines) * test.delay) // lets the writer end
		})
	}
}
