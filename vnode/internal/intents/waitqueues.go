package intents

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// maxLockWait is how long a call waits for a locked key.
	maxLockWait = 10 * time.Second
	// leaderCheckInterval is how often a queue looks whether its replica still leads its key.
	leaderCheckInterval = 100 * time.Millisecond
)

// ErrStillLocked ends a call that has waited too long for a transaction.
var ErrStillLocked = kv.ErrUnavailable.Withf("a transaction has held the key for %v, as the partition that decides it is unavailable or many wait: see `caracal status`", maxLockWait)

var errPartitionChanged = kv.ErrUnavailable.Withf("the partition changed while the request waited for a transaction")

// Replica is the replica whose calls wait.
type Replica interface {
	// Leads reports whether the replica leads a partition that has key.
	Leads(key []byte) bool
	Locked(key []byte) bool
	// Submit hands a call to the Raft group.
	Submit(replication.Call)
	// Go runs work in the background, unless the host is stopping.
	Go(work func(context.Context)) bool
}

// WaitQueues has a queue for each locked key that some call is waiting for.
//
// Calls leave a queue in the order in which they came, and an op.Prepare never passes a queue.
// So no call starves. If each call simply tried again when the key became free, a new transaction
// could lock the key first every time.
//
// The queues are not replicated. When the leader changes, the calls fail and their clients send
// them again. The zero value is ready.
type WaitQueues struct {
	// count is len(queues), and is read without the lock.
	count atomic.Int32

	mu     sync.Mutex
	queues map[string]*waitQueue
}

// waitQueue is served by one goroutine, from its first call until it is empty.
type waitQueue struct {
	key []byte
	// calls is guarded by the mutex of the WaitQueues.
	calls []waitingCall
	// unlocked gets a signal when the key's intent is removed.
	unlocked chan struct{}
}

type waitingCall struct {
	replication.Call
	since time.Time
}

// Wait queues a call that has found key locked, and submits it again when it may go.
func (w *WaitQueues) Wait(replica Replica, call replication.Call, key []byte) {
	queue, isNew := w.enqueue(call, key)
	if !isNew {
		return
	}
	started := replica.Go(func(ctx context.Context) { w.serve(ctx, replica, queue) })
	if !started {
		w.failAll(queue)
	}
}

func (w *WaitQueues) enqueue(call replication.Call, key []byte) (queue *waitQueue, isNew bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	queue = w.queues[string(key)]
	if queue == nil {
		isNew = true
		queue = &waitQueue{key: slices.Clone(key), unlocked: make(chan struct{}, 1)}
		if w.queues == nil {
			w.queues = map[string]*waitQueue{}
		}
		w.queues[string(key)] = queue
		w.count.Add(1)
	}
	queue.calls = append(queue.calls, waitingCall{call, time.Now()})
	return queue, isNew
}

// SubmitPrepare submits an op.Prepare so that it passes no queue. It waits if its first key has a
// queue, and it stops before any later key that has one.
func (w *WaitQueues) SubmitPrepare(replica Replica, call replication.Call) {
	if firstIsQueued := w.stopBeforeQueues(call.Op()); firstIsQueued {
		w.Wait(replica, call, call.Op().Key)
		return
	}
	replica.Submit(call)
}

// stopBeforeQueues sets the End of an op.Prepare to the first key with a queue, but for its first key.
func (w *WaitQueues) stopBeforeQueues(prepare *op.Op) (firstIsQueued bool) {
	prepare.End = nil
	if w.count.Load() == 0 {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	_, rest := op.Items(prepare.Value).Next()
	for len(rest) > 0 && prepare.End == nil {
		var key []byte
		key, rest = rest.Next()
		if w.queues[string(key)] != nil {
			prepare.End = key
		}
	}
	return w.queues[string(prepare.Key)] != nil
}

// Unlocked wakes the queues of keys whose intents have been removed.
func (w *WaitQueues) Unlocked(keys [][]byte) {
	if len(keys) == 0 || w.count.Load() == 0 {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, key := range keys {
		if queue := w.queues[string(key)]; queue != nil {
			pace.Signal(queue.unlocked)
		}
	}
}

func (w *WaitQueues) serve(ctx context.Context, replica Replica, queue *waitQueue) {
	leaderCheck := time.NewTicker(leaderCheckInterval)
	defer leaderCheck.Stop()
	overdue := func(call waitingCall) bool { return time.Since(call.since) > maxLockWait }
	for ctx.Err() == nil && replica.Leads(queue.key) {
		if removed := w.failWhile(queue, ErrStillLocked, overdue); removed {
			return
		}
		if !replica.Locked(queue.key) {
			w.submitNext(ctx, replica, queue)
			continue
		}
		select {
		case <-queue.unlocked:
		case <-leaderCheck.C:
		case <-ctx.Done():
		}
	}
	w.failAll(queue)
}

// submitNext submits the calls at the head of a queue, and waits for their results. An op.Prepare
// goes alone, because it locks the key again. Other calls go together.
func (w *WaitQueues) submitNext(ctx context.Context, replica Replica, queue *waitQueue) {
	seen := 0
	seenPrepare := false
	calls, _ := w.takeWhile(queue, func(call waitingCall) bool {
		seen++
		seenPrepare = seenPrepare || call.Op().Kind == op.Prepare
		return seen == 1 || !seenPrepare
	})
	retries := make([]retry, len(calls))
	done := make(chan struct{}, len(calls))
	for i, call := range calls {
		retries[i] = retry{waitingCall: call, key: queue.key, done: done}
		if call.Op().Kind == op.Prepare {
			w.stopBeforeQueues(call.Op())
		}
		replica.Submit(&retries[i])
	}
	for range retries {
		select {
		case <-done:
		case <-ctx.Done():
			return
		}
	}
	var again []waitingCall
	for i := range retries {
		if retries[i].lockedAgain {
			again = append(again, retries[i].waitingCall)
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	queue.calls = slices.Insert(queue.calls, 0, again...)
}

// retry is a call's next try at its key. It may find the key locked again, by an op.Prepare that
// was under way before the queue began. The call then keeps its place.
type retry struct {
	waitingCall
	key         []byte
	lockedAgain bool
	done        chan<- struct{}
}

func (r *retry) Finish(result op.Result) {
	r.lockedAgain = result.Disposition() == op.Blocked && slices.Equal(result.BlockingKey(), r.key)
	if !r.lockedAgain {
		r.waitingCall.Finish(result)
	}
	r.done <- struct{}{}
}

// takeWhile takes calls from the head of a queue for as long as they are wanted. If the queue
// was empty to begin with, takeWhile removes the queue.
func (w *WaitQueues) takeWhile(queue *waitQueue, wanted func(waitingCall) bool) (taken []waitingCall, removed bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(queue.calls) == 0 {
		delete(w.queues, string(queue.key))
		w.count.Add(-1)
		return nil, true
	}
	for len(queue.calls) > 0 && wanted(queue.calls[0]) {
		taken = append(taken, queue.calls[0])
		queue.calls[0] = waitingCall{}
		queue.calls = queue.calls[1:]
	}
	return taken, false
}

// failWhile fails calls from the head of a queue for as long as they are due. If none is left, it
// removes the queue.
func (w *WaitQueues) failWhile(queue *waitQueue, failure *kv.Error, due func(waitingCall) bool) (removed bool) {
	for {
		calls, removed := w.takeWhile(queue, due)
		if len(calls) == 0 {
			return removed
		}
		for _, call := range calls {
			call.Finish(op.Failed(failure))
		}
	}
}

func (w *WaitQueues) failAll(queue *waitQueue) {
	w.failWhile(queue, errPartitionChanged, func(waitingCall) bool { return true })
}
