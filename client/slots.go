package client

import (
	"crypto/rand"
	"sync"

	"github.com/caracal-kv/caracal/internal/op"
)

// requestSlots gives each write the id by which a partition recognizes its retries.
//
// The goal is that a write applies at most once, however often it is sent. The simple design gives
// every write a random id, and has the partition keep each id with its result. That doubles the keys
// in the storage engine. Instead an id is a request slot and a sequence number. A slot has one open
// write at a time, so a partition needs only one deduplication record for each slot, which the slot's
// next write overwrites. The partition compares a try's sequence number with the record's:
//
//   - Equal: the try is a retry, and gets the stored result.
//   - Lower: the client has given that write up and gone on, so the try is refused.
//   - Higher, or there is no record: the write is new, and is applied.
//
// A deduplication record is removed after op.DedupWindow, and a late retry would then look new. So the
// id also has the time of the first try, and a partition refuses a write that is as old as any whose
// record it has removed. See clocks for how writes are dated.
//
// The client must keep two invariants: no two writes are open in one slot, and a slot's sequence
// number only rises. The slot that was released last is taken first, so a client has no more slots
// than it has had writes in flight at once.
type requestSlots struct {
	mu sync.Mutex
	// free has the id of the last write of each slot that is not in use.
	free []op.WriteID
}

// take returns the id of a new write, whose first try is dated firstTry.
func (s *requestSlots) take(firstTry int64) op.WriteID {
	var id op.WriteID
	s.mu.Lock()
	if last := len(s.free) - 1; last >= 0 {
		id = s.free[last]
		s.free = s.free[:last]
	}
	s.mu.Unlock()
	if id.IsZero() {
		_, _ = rand.Read(id.Slot[:]) // documented never to fail
	}
	id.Sequence++
	id.FirstTry = firstTry
	return id
}

// release frees the slot of a write that its caller no longer waits for.
func (s *requestSlots) release(id op.WriteID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.free = append(s.free, id)
}
