package expiry

import (
	"cmp"
	"sync"
	"time"

	"github.com/google/btree"

	"github.com/caracal-kv/caracal/lut"
)

const (
	treeDegree = 16
	// longestRest bounds how far ahead of the clock a worker may put off a partition.
	longestRest = int64(time.Second)
)

// Queue has the partitions of a host in the order in which they are due, each at most once. It hands
// a partition to one worker at a time. Any goroutine may use it.
type Queue struct {
	mu      sync.Mutex
	waiting *btree.BTreeG[appointment]
	// due has the time of each partition that waits, and taken the time for which each partition
	// that a worker has is scheduled again.
	due, taken map[lut.LogID]int64
	// restsEnd is the latest time to which a partition has been put off.
	restsEnd int64
}

type appointment struct {
	due int64
	log lut.LogID
}

// NewQueue returns an empty queue.
func NewQueue() *Queue {
	earlier := func(a, b appointment) bool { return cmp.Or(cmp.Compare(a.due, b.due), cmp.Compare(a.log, b.log)) < 0 }
	return &Queue{waiting: btree.NewG(treeDegree, earlier), due: map[lut.LogID]int64{}, taken: map[lut.LogID]int64{}}
}

// Schedule makes a partition due no later than a time.
func (q *Queue) Schedule(log lut.LogID, due int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if again, taken := q.taken[log]; taken {
		q.taken[log] = min(again, due)
		return
	}
	q.insert(log, due)
}

func (q *Queue) insert(log lut.LogID, due int64) {
	old, waits := q.due[log]
	if due == Never || waits && old <= due {
		return
	}
	if waits {
		q.waiting.Delete(appointment{old, log})
	}
	q.due[log] = due
	q.waiting.ReplaceOrInsert(appointment{due, log})
}

// Take returns the partition that has been due for longest, if any is due. The caller must Release it.
func (q *Queue) Take(now int64) (log lut.LogID, found bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.restsEnd-longestRest > now {
		q.endRests()
	}
	first, found := q.waiting.Min()
	if !found || first.due > now {
		return 0, false
	}
	q.waiting.DeleteMin()
	delete(q.due, first.log)
	q.taken[first.log] = Never
	return first.log, true
}

// endRests makes all partitions due, because the clock has been set back. A partition that was put off
// by the wrong clock would otherwise wait until the clock had caught up.
func (q *Queue) endRests() {
	for log := range q.due {
		q.insert(log, 0)
	}
	q.restsEnd = 0
}

// Release schedules a partition that has been taken, for the earlier of due and any time that it has
// been scheduled for since. But it goes behind the partitions that are due by notBefore, which must be
// less than longestRest from now.
func (q *Queue) Release(log lut.LogID, due, notBefore int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	due = min(due, q.taken[log])
	delete(q.taken, log)
	q.restsEnd = max(q.restsEnd, notBefore)
	q.insert(log, max(due, notBefore))
}
