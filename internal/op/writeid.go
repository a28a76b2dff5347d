package op

import "time"

// DedupWindow is how long a partition keeps the result of a write, so that
// a retry gets that result instead of being applied again.
const DedupWindow = 10 * time.Minute

// RequestSlot names a sequence of one client's writes, of which at most one is open at a time. A
// client has as many request slots as it has writes in flight, and a partition keeps a deduplication
// record only for the last write of each slot.
type RequestSlot [16]byte

// WriteID is the same in every try of a write, and in no other write. The zero
// value marks an operation that may safely be applied twice.
type WriteID struct {
	Slot RequestSlot `msgpack:"Lane"`
	// Sequence rises with each write in the slot. Zero marks a slot that is made from a caller's
	// idempotency key, and has only this write.
	Sequence uint64
	// FirstTry is when the first try was made, in Unix nanoseconds. A partition refuses a write that
	// is old enough for its deduplication record to have been removed. So no try applies twice,
	// however late it comes or however wrong a clock is.
	FirstTry int64 `msgpack:"Born"`
}

// IsZero reports whether id names no write.
func (id WriteID) IsZero() bool { return id.Slot == RequestSlot{} }
