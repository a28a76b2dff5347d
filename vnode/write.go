package vnode

import (
	"bytes"
	"math"
	"strconv"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// A range with no more records than this is deleted key by key, which keeps
// the size exact and spares readers a range tombstone.
const smallRangeRecords = 128

// write evaluates an operation that changes one key.
func (e *evaluation) write(o *op.Op) (op.Result, error) {
	if o.Kind == op.Put && o.Condition == op.Always {
		// The commonest write reads nothing. What it replaces is not known, so
		// the size is in doubt until it is next measured.
		e.state.doubt += recordBytes(o.Key, o.Value)
		return op.Result{Version: e.put(o, o.Value, 0)}, nil
	}
	old, found, err := e.reading().live(o.Key)
	if err != nil {
		return op.Result{}, err
	}
	if failure := checkCondition(o, &old, found); failure != nil {
		return op.Failed(failure), nil
	}
	if o.Kind == op.Delete {
		if found {
			e.remove(o.Key, &old)
		}
		return op.Result{Version: old.version}, nil
	}
	value, result := change(o, old.value, found)
	if result.Err != nil {
		return result, nil //nolint:nilerr // The operation's own failure is a result.
	}
	if found {
		e.state.bytes -= recordBytes(o.Key, old.value)
	}
	if o.Kind == op.Put {
		old.expires = 0
	}
	result.Version = e.put(o, value, old.expires)
	return result, nil
}

func checkCondition(o *op.Op, old *record, found bool) *kv.Error {
	switch {
	case o.Condition == op.IfAbsent && found:
		return kv.ErrConditionFailed.Withf("the key exists, at version %v", old.version)
	case (o.Condition == op.IfPresent || o.Condition == op.IfVersion) && !found:
		return kv.ErrConditionFailed.Withf("the key does not exist")
	case o.Condition == op.IfVersion && old.version != o.Version:
		return kv.ErrConditionFailed.Withf("the key is at version %v, not %v: read it again", old.version, o.Version)
	default:
		return nil
	}
}

// change returns the value that a Put, an Incr or an Append makes of old.
func change(o *op.Op, old []byte, found bool) ([]byte, op.Result) {
	switch o.Kind {
	case op.Incr:
		var n int64
		if found {
			var err error
			if n, err = strconv.ParseInt(string(old[:min(len(old), 32)]), 10, 64); err != nil || strconv.FormatInt(n, 10) != string(old) {
				return nil, op.Failed(kv.ErrInvalid.Withf("the value is not a plain decimal number of 64 bits: put one, or delete the key"))
			}
		}
		if o.Number > 0 && n > math.MaxInt64-o.Number || o.Number < 0 && n < math.MinInt64-o.Number {
			return nil, op.Failed(kv.ErrInvalid.Withf("%d plus %d does not fit in 64 bits", n, o.Number))
		}
		return strconv.AppendInt(nil, n+o.Number, 10), op.Result{Number: n + o.Number}
	case op.Append:
		length := len(old) + len(o.Value)
		if length > kv.MaxValueBytes {
			return nil, op.Failed(kv.ErrTooLarge.Withf("the value would have %d bytes, over the limit of %d (8 MiB): go on under another key", length, kv.MaxValueBytes))
		}
		return append(old, o.Value...), op.Result{Number: int64(length)}
	default:
		return o.Value, op.Result{}
	}
}

// put stores value under o's key, to expire as o says or else at expires.
func (e *evaluation) put(o *op.Op, value []byte, expires int64) kv.Version {
	if o.TTL != 0 {
		expires = e.now + min(int64(o.TTL), math.MaxInt64-max(e.now, 0))
		e.batch.Set(store.Expiries.Key(o.Key), codec.AppendInt(nil, expires))
		e.sweepBy(expires)
	}
	e.state.clock = max(e.state.clock+1, kv.Version(max(e.now, 0)))
	r := record{version: e.state.clock, expires: expires}
	var head [recordExpiryEnds]byte
	e.batch.Set(store.Records.Key(o.Key), r.appendHead(head[:0]), value)
	e.state.bytes += recordBytes(o.Key, value)
	e.gaps.filled(o.Key)
	return r.version
}

func (e *evaluation) remove(key []byte, r *record) {
	e.batch.Delete(store.Records.Key(key))
	if r.expires != 0 {
		e.batch.Delete(store.Expiries.Key(key))
	}
	e.state.bytes -= recordBytes(key, r.value)
	e.gaps.deletes++
}

func (e *evaluation) deleteRange(o *op.Op) (op.Result, error) {
	part := o.Range().Intersect(e.descriptor.Range)
	var result op.Result
	if !bytes.Equal(part.End, o.End) {
		result.Resume = part.End
	}
	removed := 0
	err := e.batch.Ascend(store.Records.Span(part), func(key, stored []byte) (bool, error) {
		r, err := decodeRecord(stored)
		if err == nil {
			e.remove(key[1:], &r)
			removed++
		}
		return removed < smallRangeRecords, err
	})
	if removed == smallRangeRecords {
		e.batch.DeleteSpan(store.Records.Span(part))
		e.batch.DeleteSpan(store.Expiries.Span(part))
		e.state.rough, e.state.measures = true, e.state.measures+1
	}
	return result, err
}
