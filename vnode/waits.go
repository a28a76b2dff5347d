package vnode

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

const (
	lockWait = 10 * time.Second
	// A line looks this often whether its vnode still leads its key.
	lineCheck = 100 * time.Millisecond
)

var errLineEnded = kv.ErrUnavailable.Withf("the partition changed while the request waited for a transaction")

var errStillLocked = kv.ErrUnavailable.Withf("a transaction has held the key for %v, as the partition that decides it is unavailable or many wait: see `caracal status`", lockWait)

// waits has a line of calls for each key that a transaction has been in the way of. They
// go on in the order in which they came, and no Lock passes a line, so none starves. It is
// the leader's alone: with another leader the calls come again.
type waits struct {
	count atomic.Int32

	mu    sync.Mutex
	lines map[string]*line
}

type line struct {
	calls []waiter
	freed chan struct{}
}

type waiter struct {
	replication.Call
	since time.Time
}

// Wait submits a call that has got op.ErrLocked again, when its turn at the key has come.
func (v *Vnode) Wait(call replication.Call, key []byte) {
	w := &v.machine.waits
	w.mu.Lock()
	l := w.lines[string(key)]
	if l != nil {
		l.calls = append(l.calls, waiter{call, time.Now()})
		w.mu.Unlock()
		return
	}
	if w.lines == nil {
		w.lines = map[string]*line{}
	}
	l, key = &line{calls: []waiter{{call, time.Now()}}, freed: make(chan struct{}, 1)}, slices.Clone(key)
	w.lines[string(key)] = l
	w.count.Add(1)
	w.mu.Unlock()
	if !v.machine.set.crew.Go(func(ctx context.Context) { v.serveLine(ctx, l, key) }) {
		w.dismiss(l, key, errLineEnded, func(waiter) bool { return true })
	}
}

// admitLock has a Lock wait if there is a line at its first key, and stop before any other line.
func (v *Vnode) admitLock(call replication.Call) {
	if v.machine.waits.trim(call.Op()) {
		v.group.Submit(call)
	} else {
		v.Wait(call, call.Op().Key)
	}
}

// trim ends a Lock before the first later key with a line, and reports whether its first has none.
func (w *waits) trim(o *op.Op) bool {
	if o.End = nil; w.count.Load() == 0 {
		return true
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, rest := op.Items(o.Value).Next(); len(rest) > 0 && o.End == nil; {
		var key []byte
		if key, rest = rest.Next(); w.lines[string(key)] != nil {
			o.End = key
		}
	}
	return w.lines[string(o.Key)] == nil
}

func (w *waits) free(keys [][]byte) {
	if len(keys) == 0 || w.count.Load() == 0 {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, key := range keys {
		if l := w.lines[string(key)]; l != nil {
			signal(l.freed)
		}
	}
}

// take removes the first calls, for as long as they are wanted. If there was none it ends the line.
func (w *waits) take(l *line, key []byte, wanted func(waiter) bool) (taken []waiter, ended bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(l.calls) == 0 {
		delete(w.lines, string(key))
		w.count.Add(-1)
		return nil, true
	}
	for len(l.calls) > 0 && wanted(l.calls[0]) {
		taken = append(taken, l.calls[0])
		l.calls[0], l.calls = waiter{}, l.calls[1:]
	}
	return taken, false
}

// dismiss fails the first calls, for as long as they are due, and reports whether the line has ended.
func (w *waits) dismiss(l *line, key []byte, why *kv.Error, due func(waiter) bool) bool {
	for {
		calls, ended := w.take(l, key, due)
		if len(calls) == 0 {
			return ended
		}
		for _, call := range calls {
			call.Finish(op.Failed(why))
		}
	}
}

func (v *Vnode) serveLine(ctx context.Context, l *line, key []byte) {
	w, check := &v.machine.waits, time.NewTicker(lineCheck)
	defer check.Stop()
	for ctx.Err() == nil && v.Leader() == v.machine.set.self && v.Descriptor().Range.Contains(key) {
		if w.dismiss(l, key, errStillLocked, func(call waiter) bool { return time.Since(call.since) > lockWait }) {
			return
		}
		if new(v.machine.currentLocks()).On(key) == nil {
			v.advanceLine(ctx, l, key)
			continue
		}
		select {
		case <-l.freed:
		case <-check.C:
		case <-ctx.Done():
		}
	}
	w.dismiss(l, key, errLineEnded, func(waiter) bool { return true })
}

// advanceLine lets the first Lock go, or all calls before it, and waits for what becomes of them.
func (v *Vnode) advanceLine(ctx context.Context, l *line, key []byte) {
	w, count, locking := &v.machine.waits, 0, false
	calls, _ := w.take(l, key, func(call waiter) bool {
		locking, count = locking || call.Op().Kind == op.Prepare, count+1
		return count == 1 || !locking
	})
	turns, done := make([]turn, len(calls)), make(chan struct{}, len(calls))
	for i, call := range calls {
		if turns[i] = (turn{waiter: call, key: key, done: done}); call.Op().Kind == op.Prepare {
			w.trim(call.Op())
		}
		v.group.Submit(&turns[i])
	}
	for range turns {
		select {
		case <-done:
		case <-ctx.Done():
			return
		}
	}
	calls = calls[:0]
	for i := range turns {
		if turns[i].lost {
			calls = append(calls, turns[i].waiter)
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	l.calls = slices.Insert(l.calls, 0, calls...)
}

// turn is a call's try at its key, which it loses to a Lock that was under way before the line began.
type turn struct {
	waiter
	key  []byte
	lost bool
	done chan<- struct{}
}

func (t *turn) Finish(result op.Result) {
	if t.lost = result.Err == op.ErrLocked && slices.Equal(result.Resume, t.key); !t.lost {
		t.waiter.Finish(result)
	}
	t.done <- struct{}{}
}
