package vnode

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/locks"
)

// reading answers reads at one time.
type reading struct {
	from  store.Reader
	locks *locks.Table
	now   int64
	// page holds the records that get and scan return.
	page *page
	// expired is told of each record past its expiry, which then counts as
	// missing. It returns false to end the read.
	expired func(key []byte, r *record) bool
	// gaps is set outside the log, where replicas need not do alike.
	gaps *gaps
}

func (r reading) live(key []byte) (record, bool, error) {
	rec, found, err := getRecord(r.from, key)
	if found && rec.expired(r.now) {
		r.expired(key, &rec)
		return record{}, false, nil
	}
	return rec, found, err
}

func (r reading) hidden(key []byte) bool {
	lock := r.locks.On(key)
	return lock != nil && lock.Hides()
}

// visible returns part as far as a scan can go before a lock, and that lock's key.
func (r reading) visible(part kv.Range, reverse bool) (_ kv.Range, locked []byte) {
	for lock := range r.locks.In(part) {
		switch {
		case !lock.Hides():
		case reverse:
			locked = lock.Key
		default:
			return kv.Range{Start: part.Start, End: lock.Key}, lock.Key
		}
	}
	if locked != nil {
		part.Start = kv.After(locked)
	}
	return part, locked
}

func (r reading) get(o *op.Op) (op.Result, error) {
	if r.hidden(o.Key) {
		return lockedOut(o.Key), nil
	}
	err := r.from.Visit(store.Records.Key(o.Key), func(stored []byte) error {
		rec, err := decodeRecord(stored)
		if rec.expired(r.now) {
			r.expired(o.Key, new(rec))
		} else if err == nil {
			r.page.add(nil, rec)
		}
		return err
	})
	return op.Result{Records: r.page.records}, err
}

// scan reads one page of the part of o's range that lies in owned.
func (r reading) scan(o *op.Op, owned kv.Range) (op.Result, error) {
	part, locked := r.visible(o.Range().Intersect(owned), o.Reverse)
	if locked != nil && part.Empty() {
		return lockedOut(locked), nil
	}
	var result op.Result
	walk := r.from.Ascend
	if o.Reverse {
		walk = r.from.Descend
		if !bytes.Equal(part.Start, o.Key) {
			result.Resume = part.Start
		}
	} else if !bytes.Equal(part.End, o.End) {
		result.Resume = part.End
	}
	if r.gaps != nil && !o.Reverse {
		var err error
		if part, err = r.gaps.skip(r.from, part); err != nil {
			return result, err
		}
	}
	limit := int(min(max(o.Number, 1), op.MaxPageRecords))
	visited, size := 0, 0
	err := walk(store.Records.Span(part), func(engineKey, stored []byte) (bool, error) {
		key := engineKey[1:]
		rec, err := decodeRecord(stored)
		if err != nil {
			return false, err
		}
		if size += len(key); rec.expired(r.now) {
			if !r.expired(key, new(rec)) {
				return false, nil
			}
		} else {
			if o.KeysOnly {
				rec.value = nil
			}
			r.page.add(key[op.PrefixBytes:], rec)
			result.Records, size = r.page.records, size+len(rec.value)
		}
		if visited++; len(result.Records) < limit && visited < op.MaxPageRecords && size < op.MaxPageBytes {
			return true, nil
		}
		if result.Resume = bytes.Clone(key); !o.Reverse {
			result.Resume = kv.After(result.Resume)
		}
		return false, nil
	})
	return result, err
}
