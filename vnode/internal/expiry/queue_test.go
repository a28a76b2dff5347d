package expiry

import (
	"testing"
	"time"

	"github.com/caracal-kv/caracal/lut"
)

func TestAPartitionIsTakenWhenItIsDueAndByOneWorkerAtATime(t *testing.T) {
	q := NewQueue()
	wantTaken := func(now int64, want lut.LogID) {
		t.Helper()
		if log, _ := q.Take(now); log != want {
			t.Fatalf("at %d the queue gives log %d, not %d", now, log, want)
		}
	}
	q.Schedule(7, 30)
	q.Schedule(8, 20)
	q.Schedule(7, 10)
	q.Schedule(8, 40)
	wantTaken(9, 0)
	wantTaken(20, 7)
	wantTaken(20, 8)

	q.Schedule(7, 15)
	wantTaken(99, 0)
	q.Release(7, Never, 25)
	q.Release(8, Never, 25)
	wantTaken(24, 0)
	wantTaken(25, 7)
	wantTaken(Never, 0)
}

func TestAPartitionDoesNotRestUntilAClockThatWasSetBackHasCaughtUp(t *testing.T) {
	const ahead = int64(365 * 24 * time.Hour)
	q := NewQueue()
	q.Schedule(7, 10)
	q.Take(ahead)
	q.Release(7, 10, ahead+1)
	if _, found := q.Take(20); !found {
		t.Error("the partition is due at 10, and is not taken at 20")
	}
}
