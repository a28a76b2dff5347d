package intents

import (
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// maxHold is how long a client may hold an advisory lock.
	maxHold = time.Second
	// A caller goes ahead without the lock after maxAdvisoryWait, or if maxAdvisoryLocks keys have one.
	maxAdvisoryWait  = 10 * time.Second
	maxAdvisoryLocks = 4096
)

// AdvisoryLocks lets clients that read, decide and write one key do so one after another.
// Without that, all of them but one would conflict each time, and the same client could
// always lose.
//
// An advisory lock holds up no operation, and no guarantee rests on it. It is lost when the
// leader changes. One AdvisoryLocks serves a whole host, and the zero value is ready.
type AdvisoryLocks struct {
	mu    sync.Mutex
	locks map[string]*advisoryLock
}

type advisoryLock struct {
	// holder is the number by which the client that has the lock names itself.
	holder  kv.Version
	timeout *time.Timer
	waiting []waitingCall
}

// Serve takes an op.QueueAtKey, which asks for a key's lock or gives it back.
func (a *AdvisoryLocks) Serve(call replication.Call) {
	o := call.Op()
	key := string(o.Key)
	if o.Number <= 0 {
		a.release(key, o.Version)
	} else if waits := a.acquire(key, call); waits {
		return
	}
	call.Finish(op.Result{})
}

func (a *AdvisoryLocks) acquire(key string, call replication.Call) (waits bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if lock := a.locks[key]; lock != nil {
		lock.waiting = append(lock.waiting, waitingCall{call, time.Now()})
		return true
	}
	if a.locks == nil {
		a.locks = map[string]*advisoryLock{}
	}
	if len(a.locks) < maxAdvisoryLocks {
		a.locks[key] = new(advisoryLock)
		a.grant(key, call.Op())
	}
	return false
}

// grant must be called with mu held.
func (a *AdvisoryLocks) grant(key string, request *op.Op) {
	holder := request.Version
	hold := min(time.Duration(request.Number), maxHold)
	lock := a.locks[key]
	lock.holder = holder
	lock.timeout = time.AfterFunc(hold, func() { a.release(key, holder) })
}

// release passes a lock on, if holder still has it.
func (a *AdvisoryLocks) release(key string, holder kv.Version) {
	woken := a.passOn(key, holder)
	for i := range woken {
		woken[i].Finish(op.Result{Number: 1})
		woken[i] = waitingCall{}
	}
}

// passOn returns the calls that have waited too long, and then the call that gets the lock.
func (a *AdvisoryLocks) passOn(key string, holder kv.Version) (woken []waitingCall) {
	a.mu.Lock()
	defer a.mu.Unlock()
	lock := a.locks[key]
	if lock == nil || lock.holder != holder {
		return nil
	}
	lock.timeout.Stop()
	next := slices.IndexFunc(lock.waiting, func(call waitingCall) bool { return time.Since(call.since) <= maxAdvisoryWait })
	if next < 0 {
		delete(a.locks, key)
		return lock.waiting
	}
	a.grant(key, lock.waiting[next].Op())
	woken = lock.waiting[:next+1]
	lock.waiting = lock.waiting[next+1:]
	return woken
}
