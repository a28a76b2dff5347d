package intents

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// testCall keeps every result that it is given. Its name is its operation's Context.
type testCall struct {
	op      op.Op
	mu      sync.Mutex
	results []op.Result
}

func (c *testCall) Op() *op.Op { return &c.op }

func (c *testCall) Finish(result op.Result) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.results = append(c.results, result)
}

// resultsSoFar returns the call's results once no goroutine has anything left to do.
func (c *testCall) resultsSoFar() []op.Result {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.results)
}

func wantWaiting(t *testing.T, calls ...*testCall) {
	t.Helper()
	for _, call := range calls {
		if results := call.resultsSoFar(); len(results) > 0 {
			t.Fatalf("%s has ended with %+v, and should still wait", call.op.Context, results)
		}
	}
}

// wantEnded checks that each call has ended exactly once, with a failure or else with nil.
func wantEnded(t *testing.T, failure *kv.Error, calls ...*testCall) {
	t.Helper()
	for _, call := range calls {
		if results := call.resultsSoFar(); len(results) != 1 || results[0].Err != failure {
			t.Fatalf("%s has the results %+v, want one with the failure %v", call.op.Context, results, failure)
		}
	}
}

// fakeReplica stands for a leader whose test locks the keys and answers the submitted calls.
type fakeReplica struct {
	t      *testing.T
	queues WaitQueues
	ctx    context.Context
	stop   context.CancelFunc

	mu        sync.Mutex
	deposed   bool
	locked    map[string]bool
	submitted []replication.Call
}

// withReplica runs a test on fake time, with some keys locked.
func withReplica(t *testing.T, locked []string, test func(*testing.T, *fakeReplica)) {
	synctest.Test(t, func(t *testing.T) {
		r := &fakeReplica{t: t, locked: map[string]bool{}}
		r.ctx, r.stop = context.WithCancel(t.Context())
		for _, key := range locked {
			r.setLocked(key, true)
		}
		test(t, r)
	})
}

func (r *fakeReplica) Leads([]byte) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.deposed
}

func (r *fakeReplica) Locked(key []byte) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.locked[string(key)]
}

func (r *fakeReplica) Submit(call replication.Call) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.submitted = append(r.submitted, call)
}

func (r *fakeReplica) Go(work func(context.Context)) bool {
	if r.ctx.Err() != nil {
		return false
	}
	go work(r.ctx)
	return true
}

func (r *fakeReplica) depose() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.deposed = true
}

func (r *fakeReplica) setLocked(key string, locked bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.locked[key] = locked
}

func (r *fakeReplica) unlock(key string) {
	synctest.Wait()
	r.setLocked(key, false)
	r.queues.Unlocked([][]byte{[]byte(key)})
}

// blockedPut queues a put that has found its key locked.
func (r *fakeReplica) blockedPut(name, key string) *testCall {
	call := &testCall{op: op.Op{Kind: op.Put, Key: []byte(key), Context: []byte(name)}}
	r.queues.Wait(r, call, call.op.Key)
	return call
}

func (r *fakeReplica) prepare(name string, keys ...string) *testCall {
	call := &testCall{op: op.Op{Kind: op.Prepare, Key: []byte(keys[0]), Context: []byte(name)}}
	for _, key := range keys {
		item := op.Item{Key: []byte(key)}
		call.op.Value = item.Append(call.op.Value)
	}
	r.queues.SubmitPrepare(r, call)
	return call
}

// wantSubmitted checks which calls have been submitted since the last check, and returns them.
func (r *fakeReplica) wantSubmitted(want ...string) []replication.Call {
	r.t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	calls := r.submitted
	r.submitted = nil
	var names []string
	for _, call := range calls {
		names = append(names, string(call.Op().Context))
	}
	if !slices.Equal(names, want) {
		r.t.Fatalf("the submitted calls are %q, want %q", names, want)
	}
	return calls
}

func (r *fakeReplica) wantNoQueue() {
	r.t.Helper()
	synctest.Wait()
	r.queues.mu.Lock()
	defer r.queues.mu.Unlock()
	if count := r.queues.count.Load(); count != 0 || len(r.queues.queues) != 0 {
		r.t.Fatalf("%d queues are left, and the count is %d", len(r.queues.queues), count)
	}
}

func finish(calls []replication.Call, result op.Result) {
	for _, call := range calls {
		call.Finish(result)
	}
}

func TestCallsLeaveAQueueInOrderAndAPrepareGoesAlone(t *testing.T) {
	withReplica(t, []string{"k"}, func(t *testing.T, r *fakeReplica) {
		calls := []*testCall{
			r.blockedPut("put 1", "k"),
			r.blockedPut("put 2", "k"),
			r.prepare("prepare 1", "k"),
			r.prepare("prepare 2", "k"),
			r.blockedPut("put 3", "k"),
		}
		r.wantSubmitted()

		r.unlock("k")
		puts := r.wantSubmitted("put 1", "put 2")
		finish(puts[:1], op.Result{})
		r.wantSubmitted()
		finish(puts[1:], op.Result{})

		// Each prepare locks the key again, and so holds up the calls behind it.
		for _, name := range []string{"prepare 1", "prepare 2"} {
			prepare := r.wantSubmitted(name)
			r.setLocked("k", true)
			finish(prepare, op.Result{})
			r.wantSubmitted()
			r.unlock("k")
		}
		finish(r.wantSubmitted("put 3"), op.Result{})
		wantEnded(t, nil, calls...)
		r.wantNoQueue()
	})
}

func TestAnUnlockWakesOnlyTheQueueOfItsKey(t *testing.T) {
	withReplica(t, []string{"a", "b"}, func(t *testing.T, r *fakeReplica) {
		onA := r.blockedPut("put a", "a")
		onB := r.blockedPut("put b", "b")
		r.unlock("b")
		finish(r.wantSubmitted("put b"), op.Result{})
		wantEnded(t, nil, onB)
		wantWaiting(t, onA)
	})
}

func TestACallGoesAtOnceIfItsKeyWasUnlockedBeforeItWasQueued(t *testing.T) {
	withReplica(t, nil, func(_ *testing.T, r *fakeReplica) {
		r.blockedPut("put", "k")
		finish(r.wantSubmitted("put"), op.Result{})
		r.wantNoQueue()
	})
}

func TestAPreparePassesNoQueueEvenWhileTheKeyIsFree(t *testing.T) {
	withReplica(t, []string{"k"}, func(_ *testing.T, r *fakeReplica) {
		r.blockedPut("put", "k")
		r.unlock("k")
		put := r.wantSubmitted("put")

		r.prepare("prepare", "k")
		r.wantSubmitted()
		finish(put, op.Result{})
		r.wantSubmitted("prepare")
	})
}

func TestAPrepareStopsBeforeTheFirstLaterKeyWithAQueue(t *testing.T) {
	withReplica(t, []string{"c", "d"}, func(t *testing.T, r *fakeReplica) {
		r.blockedPut("put c", "c")
		r.blockedPut("put d", "d")
		for _, test := range []struct {
			keys []string
			end  string
		}{
			{keys: []string{"a", "b", "c", "d"}, end: "c"},
			{keys: []string{"a", "d"}, end: "d"},
			{keys: []string{"a", "e"}, end: ""},
		} {
			r.prepare("prepare", test.keys...)
			submitted := r.wantSubmitted("prepare")
			if end := string(submitted[0].Op().End); end != test.end {
				t.Errorf("a prepare of %q ends at %q, want %q", test.keys, end, test.end)
			}
		}
	})
}

func TestAPrepareThatHasWaitedStopsBeforeTheQueuesThatThereAreByThen(t *testing.T) {
	withReplica(t, []string{"a", "b", "c"}, func(t *testing.T, r *fakeReplica) {
		r.blockedPut("put a", "a")
		r.blockedPut("put b", "b")
		r.prepare("prepare", "a", "b", "c")

		// The queue at b ends while the prepare waits, and a queue at c begins.
		r.unlock("b")
		finish(r.wantSubmitted("put b"), op.Result{})
		r.blockedPut("put c", "c")

		r.unlock("a")
		finish(r.wantSubmitted("put a"), op.Result{})
		submitted := r.wantSubmitted("prepare")
		if end := string(submitted[0].Op().End); end != "c" {
			t.Errorf("the prepare ends at %q, want c", end)
		}
	})
}

func TestACallThatFindsItsKeyLockedAgainKeepsItsPlace(t *testing.T) {
	withReplica(t, []string{"k"}, func(t *testing.T, r *fakeReplica) {
		first := r.blockedPut("first", "k")
		second := r.blockedPut("second", "k")
		r.unlock("k")
		submitted := r.wantSubmitted("first", "second")

		r.setLocked("k", true)
		third := r.blockedPut("third", "k")
		finish(submitted, op.BlockedAt([]byte("k")))
		wantWaiting(t, first, second, third)

		r.unlock("k")
		finish(r.wantSubmitted("first", "second", "third"), op.Result{})
		wantEnded(t, nil, first, second, third)
	})
}

func TestACallThatIsBlockedAtAnotherKeyLeavesTheQueue(t *testing.T) {
	withReplica(t, []string{"k"}, func(t *testing.T, r *fakeReplica) {
		call := r.blockedPut("put", "k")
		r.unlock("k")
		finish(r.wantSubmitted("put"), op.BlockedAt([]byte("other")))
		wantEnded(t, op.ErrLocked, call)
		r.wantNoQueue()
	})
}

func TestEachCallWaitsForALimitedTimeOfItsOwn(t *testing.T) {
	withReplica(t, []string{"k"}, func(t *testing.T, r *fakeReplica) {
		early := r.blockedPut("early", "k")
		time.Sleep(maxLockWait / 2)

		// A try that finds the key locked again does not renew the call's time.
		r.unlock("k")
		submitted := r.wantSubmitted("early")
		r.setLocked("k", true)
		finish(submitted, op.BlockedAt([]byte("k")))
		late := r.blockedPut("late", "k")

		time.Sleep(maxLockWait / 2)
		wantWaiting(t, early, late)
		time.Sleep(leaderCheckInterval)
		wantEnded(t, ErrStillLocked, early)
		wantWaiting(t, late)

		time.Sleep(maxLockWait / 2)
		wantEnded(t, ErrStillLocked, late)
		r.wantSubmitted()
		r.wantNoQueue()
	})
}

func TestCallsFailWhenTheReplicaNoLongerLeads(t *testing.T) {
	withReplica(t, []string{"k"}, func(t *testing.T, r *fakeReplica) {
		put := r.blockedPut("put", "k")
		prepare := r.prepare("prepare", "k")
		wantWaiting(t, put, prepare)

		r.depose()
		time.Sleep(leaderCheckInterval)
		wantEnded(t, errPartitionChanged, put, prepare)
		r.wantSubmitted()
		r.wantNoQueue()
	})
}

func TestCallsFailWhenTheHostStops(t *testing.T) {
	withReplica(t, []string{"k"}, func(t *testing.T, r *fakeReplica) {
		before := r.blockedPut("before", "k")
		wantWaiting(t, before)
		r.stop()
		wantEnded(t, errPartitionChanged, before)

		after := r.blockedPut("after", "k")
		wantEnded(t, errPartitionChanged, after)
		r.wantNoQueue()
	})
}
