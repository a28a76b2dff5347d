package vnode

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
)

// sweepStep bounds the keys that one Sweep looks at, and so how long it keeps
// the partition's writes waiting.
const sweepStep = 1000

// sweepBy notes that something will be ready to sweep at a time.
func (e *evaluation) sweepBy(due int64) {
	if e.state.sweepDue == 0 || due < e.state.sweepDue {
		e.state.sweepDue = due
	}
}

// sweep takes one step of a pass over the partition's expiries and then its
// receipts. It frees the space of what no read or retry comes to. The result
// has a Resume until the pass is over.
func (e *evaluation) sweep() (op.Result, error) {
	from := e.state.sweepFrom
	if e.state.sweepFrom = nil; len(from) == 0 {
		e.state.sweepDue = 0 // the pass finds it anew, as do writes meanwhile
	}
	left := sweepStep
	for _, part := range []struct {
		span  store.Span
		sweep func(key, value []byte) error
	}{
		{store.Expiries.Span(e.descriptor.Range), e.sweepExpiry},
		{receiptSpan(e.descriptor.Range), e.sweepReceipt},
	} {
		err := e.batch.Ascend(part.span.Intersect(store.Span{Start: from}), func(key, value []byte) (bool, error) {
			if left--; left < 0 {
				e.state.sweepFrom = bytes.Clone(key)
				return false, nil
			}
			return true, part.sweep(key, value)
		})
		if err != nil || left < 0 {
			return op.Result{Resume: e.state.sweepFrom}, err
		}
	}
	return op.Result{}, nil
}

// sweepExpiry looks at one item of the index of expiries. A put without a TTL
// reads nothing, and so leaves the item of the record that it replaces.
func (e *evaluation) sweepExpiry(item, value []byte) error {
	r := codec.NewReader(value)
	if expires := r.Int(); expires > e.now {
		e.sweepBy(expires)
		return nil
	}
	if e.locks.On(item[1:]) != nil {
		e.sweepBy(e.now)
		return nil
	}
	rec, found, err := e.reading().live(item[1:])
	if found && rec.expires != 0 {
		e.sweepBy(rec.expires)
	} else {
		e.batch.Delete(item)
	}
	return err
}

func (e *evaluation) sweepReceipt(key, value []byte) error {
	r, err := decodeReceipt(value)
	if due := e.dueAt(&r); due > e.now {
		e.sweepBy(due)
	} else {
		e.batch.Delete(key)
		e.lanes.forget()
		e.state.horizon = max(e.state.horizon, r.born+1)
	}
	return err
}
