package vnode

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// A receipt is the result of the last write of a lane in this partition.
//
// One receipt for each write would double the keys that the engine holds. A
// lane's receipt is overwritten instead, so a client costs a partition only as
// many as it has writes in flight. It is filed under an anchor: the partition's
// first key, or for a lane of one write, the key written. Either way it lies in
// the partition's span.
type receipt struct {
	sequence uint64
	// born is no earlier than the birth of any write that the lane has made here. The horizon
	// passes it when the receipt is forgotten.
	born int64
	// stamp is no earlier than born, nor than the time at which the last write was applied. The
	// receipt is kept for op.ReceiptWindow from then. At the first level born is the same, and so
	// a leader's wrong clock gets into the horizon, and has the partition refuse right ones.
	stamp  int64
	result op.Result
}

var errSuperseded = kv.ErrOutcomeUnknown.Withf("the client has gone on to a later write")

func receiptPrefix(anchor []byte) []byte { return store.Dedup.Escaped(anchor, 1) }

func receiptSpan(r kv.Range) store.Span { return store.Dedup.EscapedSpan(r) }

func (r *receipt) encode() []byte {
	b := codec.AppendUint(make([]byte, 0, 48), r.sequence)
	b = codec.AppendInt(b, r.stamp)
	b = r.result.Append(b)
	if r.born != r.stamp {
		b = codec.AppendInt(b, r.stamp-r.born)
	}
	return b
}

func decodeReceipt(stored []byte) (receipt, error) {
	reader := codec.NewReader(stored)
	r := receipt{sequence: reader.Uint(), stamp: reader.Int()}
	r.result.Read(&reader)
	r.born = r.stamp
	if reader.More() {
		r.born -= reader.Int()
	}
	if reader.Err() != nil {
		return r, fmt.Errorf("a receipt: %w", reader.Err())
	}
	return r, nil
}

// receiptTime returns the time by the receipts' clock: see state.advanceTo.
func (e *evaluation) receiptTime() int64 { return e.now + e.state.lead }

// timeToTell returns the time with which a write that was refused for its date should be dated.
// A write that is too old is told a time just safely above the horizon, and not the leader's, which
// may be wrong.
func (e *evaluation) timeToTell(id op.WriteID) int64 {
	if e.level == level.First || id.FirstTry >= e.state.horizon {
		return e.receiptTime()
	}
	return min(e.receiptTime(), e.state.horizon+int64(op.DedupWindow/2))
}

// dueAt returns when, by the wall clock, a receipt may be forgotten.
func (e *evaluation) dueAt(r *receipt) int64 { return r.stamp + int64(op.DedupWindow) - e.state.lead }

// performOnce performs a write, unless an earlier try of it has been.
func (e *evaluation) performOnce(o *op.Op) (op.Result, error) {
	anchor := e.descriptor.Range.Start
	if o.ID.Sequence == 0 {
		anchor = o.Key
	}
	key := append(receiptPrefix(anchor), o.ID.Slot[:]...)
	var err error
	last, found := e.lanes.before(o.ID)
	if !found {
		last, found, err = e.receipt(key)
	}
	now := e.receiptTime()
	switch {
	case err != nil:
		return op.Result{}, err
	case found && last.sequence == o.ID.Sequence:
		e.tell("a retry got its receipt")
		return last.result, nil
	case found && last.sequence > o.ID.Sequence:
		e.tell("a try came after its client had gone on")
		return op.Failed(errSuperseded), nil
	case o.ID.FirstTry < e.state.horizon || o.ID.FirstTry > now+int64(op.DedupWindow):
		// Too old to know whether it was applied, or so far ahead that its
		// receipt would never be forgotten.
		e.tell("a write was dated too far from the partition")
		return op.Result{Err: op.ErrBadStamp, Number: e.timeToTell(o.ID)}, nil
	}
	next := receipt{sequence: o.ID.Sequence, stamp: max(last.stamp, o.ID.FirstTry, now)}
	next.born = next.stamp
	if e.level > level.First {
		next.born = max(last.born, o.ID.FirstTry)
	}
	if next.result, err = e.perform(o); err != nil {
		return op.Result{}, err
	}
	if next.result.Postponed() {
		return next.result, nil // nothing was done, and a later try may fare better
	}
	e.batch.Set(key, next.encode())
	e.lanes.note(o.ID.Slot, &next)
	e.sweepBy(e.dueAt(&next))
	return next.result, nil
}

// handOnReceipts files the lanes' receipts of one first key under another as
// well, as a retry may come to either half of a split. Where both have one, as
// in a merge, the later write's stays. Receipts of single writes need no such
// care: they lie with their keys.
func (e *evaluation) handOnReceipts(from, to []byte, keepOld bool) error {
	prefix := receiptPrefix(from)
	return e.batch.Ascend(kv.Prefix(prefix), func(key, value []byte) (bool, error) {
		r, err := decodeReceipt(value)
		if err != nil || r.sequence == 0 {
			return true, err
		}
		newKey := append(receiptPrefix(to), key[len(prefix):]...)
		other, _, err := e.receipt(newKey)
		stamp, born := max(r.stamp, other.stamp), max(r.born, other.born)
		if other.sequence > r.sequence {
			r = other
		}
		r.stamp, r.born = stamp, born
		if e.batch.Set(newKey, r.encode()); !keepOld {
			e.batch.Delete(key)
		}
		return true, err
	})
}

func (e *evaluation) receipt(key []byte) (r receipt, found bool, err error) {
	stored, found, err := e.batch.Get(key)
	if found {
		r, err = decodeReceipt(stored)
	}
	return r, found, err
}
