package intents

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// requestLock asks for a key's lock. A hold of zero gives the lock back.
func requestLock(locks *AdvisoryLocks, key string, client kv.Version, hold time.Duration) *testCall {
	name := fmt.Appendf(nil, "client %v", client)
	call := &testCall{op: op.Op{Kind: op.QueueAtKey, Key: []byte(key), Version: client, Number: int64(hold), Context: name}}
	locks.Serve(call)
	return call
}

func releaseLock(t *testing.T, locks *AdvisoryLocks, key string, client kv.Version) {
	t.Helper()
	wantEnded(t, nil, requestLock(locks, key, client, 0))
}

// The Number of a result says whether its call has had to wait.
const (
	atOnce       = 0
	afterWaiting = 1
)

func wantToGoAhead(t *testing.T, call *testCall, how int64) {
	t.Helper()
	wantEnded(t, nil, call)
	if number := call.resultsSoFar()[0].Number; number != how {
		t.Fatalf("%s goes ahead with the number %d, want %d", call.op.Context, number, how)
	}
}

func TestClientsGetAnAdvisoryLockInTheOrderInWhichTheyAsked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		locks := new(AdvisoryLocks)
		wantToGoAhead(t, requestLock(locks, "k", 1, maxHold), atOnce)
		second := requestLock(locks, "k", 2, maxHold)
		third := requestLock(locks, "k", 3, maxHold)
		wantToGoAhead(t, requestLock(locks, "other", 4, maxHold), atOnce)
		wantWaiting(t, second, third)

		releaseLock(t, locks, "k", 1)
		wantToGoAhead(t, second, afterWaiting)
		wantWaiting(t, third)

		releaseLock(t, locks, "k", 2)
		wantToGoAhead(t, third, afterWaiting)

		releaseLock(t, locks, "k", 3)
		wantToGoAhead(t, requestLock(locks, "k", 5, maxHold), atOnce)
	})
}

func TestOnlyItsHolderReleasesAnAdvisoryLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		locks := new(AdvisoryLocks)
		releaseLock(t, locks, "k", 1)
		requestLock(locks, "k", 1, time.Millisecond)
		second := requestLock(locks, "k", 2, maxHold)
		third := requestLock(locks, "k", 3, maxHold)
		time.Sleep(time.Millisecond)
		wantToGoAhead(t, second, afterWaiting)

		// The first client does not know that its time is over.
		releaseLock(t, locks, "k", 1)
		wantWaiting(t, third)
	})
}

func TestAnAdvisoryLockPassesOnWhenItsTimeIsOver(t *testing.T) {
	for asked, granted := range map[time.Duration]time.Duration{maxHold / 4: maxHold / 4, time.Hour: maxHold} {
		synctest.Test(t, func(t *testing.T) {
			locks := new(AdvisoryLocks)
			requestLock(locks, "k", 1, asked)
			next := requestLock(locks, "k", 2, maxHold)
			time.Sleep(granted - 1)
			wantWaiting(t, next)
			time.Sleep(time.Nanosecond)
			wantToGoAhead(t, next, afterWaiting)
		})
	}
}

func TestClientsThatHaveWaitedTooLongGoAheadWithoutTheLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// No client releases the lock, so call n gets it after n times maxHold.
		const lastInTime = int(maxAdvisoryWait / maxHold)
		locks := new(AdvisoryLocks)
		var calls []*testCall
		for n := range lastInTime + 3 {
			calls = append(calls, requestLock(locks, "k", kv.Version(n+1), maxHold))
		}
		overdue := calls[lastInTime+1:]
		time.Sleep(maxAdvisoryWait)
		wantToGoAhead(t, calls[lastInTime], afterWaiting)
		wantWaiting(t, overdue...)

		recent := requestLock(locks, "k", 100, maxHold)
		last := requestLock(locks, "k", 101, maxHold)
		time.Sleep(maxHold)
		for _, call := range overdue {
			wantToGoAhead(t, call, afterWaiting)
		}
		wantToGoAhead(t, recent, afterWaiting)
		wantWaiting(t, last)

		// The lock has gone to the first client that was not overdue.
		releaseLock(t, locks, "k", 100)
		wantToGoAhead(t, last, afterWaiting)
	})
}

func TestClientsGoAheadWithoutALockWhileTooManyKeysHaveOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		locks := new(AdvisoryLocks)
		for n := range maxAdvisoryLocks {
			requestLock(locks, fmt.Sprint(n), 1, maxHold)
		}
		wantToGoAhead(t, requestLock(locks, "k", 2, maxHold), atOnce)
		wantToGoAhead(t, requestLock(locks, "k", 3, maxHold), atOnce)

		releaseLock(t, locks, "0", 1)
		wantToGoAhead(t, requestLock(locks, "k", 4, maxHold), atOnce)
		wantWaiting(t, requestLock(locks, "k", 5, maxHold))
	})
}
