package store

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// Reader reads an Engine, a Snapshot or a Batch.
type Reader struct {
	from pebble.Reader
}

// Get returns a copy of the value under key, and whether there is one.
func (r Reader) Get(key []byte) (value []byte, found bool, err error) {
	err = r.Visit(key, func(stored []byte) error {
		value, found = append(make([]byte, 0, len(stored)), stored...), true
		return nil
	})
	return value, found, err
}

// Visit shows visit the value under key, if there is one. It must copy it to keep it.
func (r Reader) Visit(key []byte, visit func(value []byte) error) error {
	value, closer, err := r.from.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	return errors.Join(visit(value), closer.Close())
}

// Visitor is shown keys and values, which it must copy to keep, until it
// returns false or an error.
type Visitor func(key, value []byte) (more bool, err error)

// Ascend visits span in order. It does not see what the visitor writes.
func (r Reader) Ascend(span Span, visit Visitor) error {
	return r.walk(span, (*pebble.Iterator).First, (*pebble.Iterator).Next, visit)
}

// Descend visits span in reverse order. It does not see what the visitor writes.
func (r Reader) Descend(span Span, visit Visitor) error {
	return r.walk(span, (*pebble.Iterator).Last, (*pebble.Iterator).Prev, visit)
}

func (r Reader) walk(span Span, first, next func(*pebble.Iterator) bool, visit Visitor) error {
	if span.Empty() {
		return nil
	}
	it, err := r.from.NewIter(&pebble.IterOptions{LowerBound: span.Start, UpperBound: span.End})
	if err != nil {
		return err
	}
	for more := first(it); more; more = more && err == nil && next(it) {
		var value []byte
		if value, err = it.ValueAndErr(); err == nil {
			more, err = visit(it.Key(), value)
		}
	}
	return errors.Join(err, it.Close())
}

// First returns a copy of the first key in span, or nil, and how many deleted
// keys the engine stepped over to find that out.
func (r Reader) First(span Span) (key []byte, skipped int, err error) {
	it, err := r.from.NewIter(&pebble.IterOptions{LowerBound: span.Start, UpperBound: span.End})
	if err != nil {
		return nil, 0, err
	}
	if it.First() {
		key = bytes.Clone(it.Key())
	}
	skipped = it.Stats().ForwardStepCount[pebble.InternalIterCall]
	return key, skipped, it.Close()
}
