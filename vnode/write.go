package vnode

import (
	"bytes"
	"cmp"
	"strconv"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/locks"
)

// A range with no more records than this is deleted key by key, which keeps
// the size exact and spares readers a range tombstone.
const smallRangeRecords = 128

// write evaluates an operation that changes one key.
func (e *evaluation) write(o *op.Op) (op.Result, error) {
	if e.locks.On(o.Key) != nil {
		return lockedOut(o.Key), nil
	}
	if o.Kind == op.Put && o.Condition == op.Always {
		// The commonest write reads nothing.
		version := e.tick()
		e.put(o.Key, &record{version: version, expires: o.At(e.now), value: o.Value}, locks.Unread)
		return op.Result{Version: version}, nil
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
			e.remove(o.Key, &old, op.Deleted)
		}
		return op.Result{Version: old.version}, nil
	}
	value, result := change(o, old.value, found)
	if result.Err != nil {
		return result, nil //nolint:nilerr // The operation's own failure is a result.
	}
	before := int64(locks.Missing)
	if found {
		before = int64(len(old.value))
	}
	if o.Kind == op.Put {
		old.expires = 0
	}
	result.Version = e.tick()
	e.put(o.Key, &record{version: result.Version, expires: cmp.Or(o.At(e.now), old.expires), value: value}, before)
	return result, nil
}

func lockedOut(key []byte) op.Result { return op.Result{Err: op.ErrLocked, Resume: key} }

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
		sum, failure := op.Add(old, found, o.Number)
		return strconv.AppendInt(nil, sum, 10), op.Result{Number: sum, Err: failure}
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

// tick returns the next version.
func (e *evaluation) tick() kv.Version {
	e.state.clock = max(e.state.clock+1, kv.Version(max(e.now, 0)))
	return e.state.clock
}

// put stores a record. before is as in locks.Effects.
func (e *evaluation) put(key []byte, r *record, before int64) {
	if r.expires != 0 {
		e.batch.Set(store.Expiries.Key(key), codec.AppendInt(nil, r.expires))
		e.sweepBy(r.expires)
	}
	var head [recordExpiryEnds]byte
	e.batch.Set(store.Records.Key(key), r.appendHead(head[:0]), r.value)
	switch e.state.bytes += recordBytes(key, r.value); before {
	case locks.Missing:
	case locks.Unread:
		e.state.doubt += recordBytes(key, r.value) // until the size is next measured
	default:
		e.state.bytes -= recordBytes(key, nil) + before
	}
	e.gaps.filled(key)
	e.noteChange(op.Stored, key, r)
}

func (e *evaluation) remove(key []byte, r *record, why op.ChangeKind) {
	e.removeAt(e.tick(), key, int64(len(r.value)), r.expires != 0, why)
}

func (e *evaluation) removeAt(version kv.Version, key []byte, valueBytes int64, expiring bool, why op.ChangeKind) {
	e.batch.Delete(store.Records.Key(key))
	if expiring {
		e.batch.Delete(store.Expiries.Key(key))
	}
	e.state.bytes -= recordBytes(key, nil) + valueBytes
	e.state.lastRemoval = max(e.state.lastRemoval, version)
	e.gaps.deletes++
	e.dig(key, version, why)
	e.noteChange(why, key, &record{version: version})
}

// deleteRange stops before a lock. Where each record needs a grave it also stops after a page.
func (e *evaluation) deleteRange(o *op.Op) (op.Result, error) {
	part := o.Range().Intersect(e.descriptor.Range)
	for lock := range e.locks.In(part) {
		if part.End = lock.Key; part.Empty() {
			return lockedOut(lock.Key), nil
		}
		break
	}
	count, size, rest := 0, 0, part
	rest.Start = part.End
	err := e.batch.Ascend(store.Records.Span(part), func(key, stored []byte) (bool, error) {
		if e.state.watch.mode == unwatched && count == smallRangeRecords || count == op.MaxPageRecords || size > op.MaxPageBytes {
			rest.Start = bytes.Clone(key[1:])
			return false, nil
		}
		r, err := decodeRecord(stored)
		if err == nil {
			e.remove(key[1:], &r, op.Deleted)
			count, size = count+1, size+len(key)
		}
		return true, err
	})
	if e.state.watch.mode != unwatched {
		part.End = rest.Start
	} else if !rest.Empty() {
		e.batch.DeleteSpan(store.Records.Span(part))
		e.batch.DeleteSpan(store.Expiries.Span(part))
		e.state.rough, e.state.measures = true, e.state.measures+1
	}
	if bytes.Equal(part.End, o.End) {
		return op.Result{}, err
	}
	return op.Result{Resume: part.End}, err
}
