package simulation

import (
	"cmp"
	"container/heap"
	"context"
	"encoding/binary"
	"fmt"
	"hash"
	"hash/fnv"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

// world is the simulation's time, its randomness and its queue of events.
type world struct {
	random *rand.Rand
	now    time.Duration
	events eventQueue
	// scheduled counts the events so far. It orders those that fall on the same instant.
	scheduled uint64

	// trace sums up all that has happened, so that two runs can be compared.
	trace hash.Hash64
	// reached counts the hosts' log messages, and the simulation's own notes.
	reached map[string]int
	// debug, if it is set, gets a line for each of those.
	debug func(line string)
	// failure is the first check that has failed.
	failure error
}

type event struct {
	at     time.Duration
	number uint64
	run    func()
}

type eventQueue []event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q eventQueue) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(q[i].at, q[j].at), cmp.Compare(q[i].number, q[j].number)) < 0
}

func (q *eventQueue) Push(e any) { *q = append(*q, e.(event)) }
func (q *eventQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

func newWorld(seed uint64) *world {
	return &world{random: rand.New(rand.NewPCG(seed, 0)), trace: fnv.New64a(), reached: map[string]int{}}
}

func (w *world) after(delay time.Duration, run func()) {
	w.scheduled++
	heap.Push(&w.events, event{at: w.now + delay, number: w.scheduled, run: run})
}

// runUntil runs events until done reports true, and reports false if that takes longer than limit.
// It also stops at the first failure.
func (w *world) runUntil(limit time.Duration, done func() bool) bool {
	deadline := w.now + limit
	for w.failure == nil && !done() {
		if len(w.events) == 0 || w.events[0].at > deadline {
			w.now = deadline
			return false
		}
		next := heap.Pop(&w.events).(event)
		w.now = next.at
		next.run()
	}
	return true
}

func (w *world) runFor(length time.Duration) { w.runUntil(length, func() bool { return false }) }

// between returns a random duration from least up to most.
func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.random.Int64N(int64(most-least)+1))
}

func (w *world) chance(probability float64) bool { return w.random.Float64() < probability }

// record adds bytes to the trace, with the time.
func (w *world) record(data []byte) {
	var now [8]byte
	binary.BigEndian.PutUint64(now[:], uint64(w.now))
	w.trace.Write(now[:])
	w.trace.Write(data)
}

// note counts that something has happened. details is only called for the debug log.
func (w *world) note(what string, details func() string) {
	w.reached[what]++
	w.record([]byte(what))
	if w.debug != nil {
		w.debug(fmt.Sprintf("%12v %s: %s", w.now, what, details()))
	}
}

func (w *world) failf(format string, args ...any) {
	if w.failure == nil {
		w.failure = fmt.Errorf("at %v: "+format, append([]any{w.now}, args...)...)
	}
}

func (w *world) must(err error) {
	if err != nil {
		w.failf("%v", err)
	}
}

// hostLog is the slog.Handler of one host.
type hostLog struct {
	world *world
	host  kv.HostID
}

// Enabled leaves out the Raft library's own messages, which are slow to format, unless they are printed.
func (l hostLog) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelDebug || l.world.debug != nil
}

func (l hostLog) WithAttrs([]slog.Attr) slog.Handler { return l }
func (l hostLog) WithGroup(string) slog.Handler      { return l }

func (l hostLog) Handle(_ context.Context, record slog.Record) error {
	l.world.note(record.Message, func() string {
		details := fmt.Sprint("host ", l.host)
		for attr := range record.Attrs {
			details += " " + attr.String()
		}
		return details
	})
	return nil
}
