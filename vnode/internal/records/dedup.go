package records

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// dedupMark follows the key under which a deduplication record is filed.
const dedupMark = 1

// DedupRecord is the result of a request slot's last write in one partition.
// Package fsm explains how it is used.
type DedupRecord struct {
	// Sequence is the write's number in its slot. It is zero in a slot that has only one write.
	Sequence uint64
	// FirstTry is no earlier than the first try of any write that the slot has made here.
	FirstTry int64
	// KeptFrom is no earlier than FirstTry, nor than the time at which the last write was
	// applied. The record is kept for op.DedupWindow from then.
	KeptFrom int64
	Result   op.Result
}

// DedupKey is where the engine keeps a deduplication record.
type DedupKey []byte

// NewDedupKey returns the place of a slot's record that is filed under a user's key.
// The record lies in the spans of whichever partition has that key.
func NewDedupKey(under []byte, slot op.RequestSlot) DedupKey {
	return append(store.Dedup.Escaped(under, dedupMark), slot[:]...)
}

func (d *DedupRecord) encode() []byte {
	b := make([]byte, 0, 48)
	b = codec.AppendUint(b, d.Sequence)
	b = codec.AppendInt(b, d.KeptFrom)
	b = d.Result.Append(b)
	if d.FirstTry != d.KeptFrom { // never at the first level, which does not know this field
		b = codec.AppendInt(b, d.KeptFrom-d.FirstTry)
	}
	return b
}

func decodeDedupRecord(stored []byte) (DedupRecord, error) {
	r := codec.NewReader(stored)
	record := DedupRecord{Sequence: r.Uint(), KeptFrom: r.Int()}
	record.Result.Read(&r)
	record.FirstTry = record.KeptFrom
	if r.More() {
		record.FirstTry -= r.Int()
	}
	if r.Err() != nil {
		return record, fmt.Errorf("a deduplication record: %w", r.Err())
	}
	return record, nil
}

// GetDedup returns a deduplication record, or the zero record if there is none.
func GetDedup(from store.Reader, key DedupKey) (record DedupRecord, found bool, err error) {
	stored, found, err := from.Get(key)
	if found {
		record, err = decodeDedupRecord(stored)
	}
	return record, found, err
}

// PutDedup stores a deduplication record.
func PutDedup(w *store.Writes, key DedupKey, record *DedupRecord) { w.Set(key, record.encode()) }

// DeleteDedup removes a deduplication record.
func DeleteDedup(w *store.Writes, key DedupKey) { w.Delete(key) }

// AscendDedup visits the deduplication records that are filed under a user's key, from one slot on,
// until visit returns false or an error.
func AscendDedup(from store.Reader, under []byte, first op.RequestSlot, visit func(op.RequestSlot, DedupRecord) (more bool, err error)) error {
	prefix := store.Dedup.Escaped(under, dedupMark)
	span := store.Span{Start: NewDedupKey(under, first), End: kv.Prefix(prefix).End}
	return from.Ascend(span, func(engineKey, stored []byte) (bool, error) {
		record, err := decodeDedupRecord(stored)
		if err != nil {
			return false, err
		}
		var slot op.RequestSlot
		copy(slot[:], engineKey[len(prefix):])
		return visit(slot, record)
	})
}
