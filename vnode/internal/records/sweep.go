package records

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// SweepCursor is a place in the pass over a partition's index of expiries and then
// its deduplication records. The empty cursor is the start. Cursors are stored.
type SweepCursor []byte

// Sweeper is shown what a sweep meets.
type Sweeper struct {
	// Expiry is nil to leave out the index of expiries.
	Expiry func(item Expiry) error
	Dedup  func(key DedupKey, record *DedupRecord)
	// Full reports whether the sweeper has seen enough for one step.
	Full func() bool
}

// Sweep shows the sweeper the items of a range from a cursor on, until it is full. It returns
// the cursor at which to go on, which is empty when the pass is over.
func Sweep(from store.Reader, keys kv.Range, cursor SweepCursor, sweeper Sweeper) (next SweepCursor, err error) {
	walk := func(span store.Span, visit func(engineKey, stored []byte) error) error {
		rest := span.Intersect(store.Span{Start: cursor})
		return from.Ascend(rest, func(engineKey, stored []byte) (bool, error) {
			if sweeper.Full() {
				next = bytes.Clone(engineKey)
				return false, nil
			}
			return true, visit(engineKey, stored)
		})
	}
	if sweeper.Expiry != nil {
		err = walk(store.Expiries.Span(keys), func(engineKey, stored []byte) error {
			return sweeper.Expiry(decodeExpiry(engineKey, stored))
		})
	}
	if err != nil || next != nil {
		return next, err
	}
	err = walk(store.Dedup.EscapedSpan(keys), func(engineKey, stored []byte) error {
		record, err := decodeDedupRecord(stored)
		if err == nil {
			sweeper.Dedup(engineKey, &record)
		}
		return err
	})
	return next, err
}
