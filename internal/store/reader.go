package store

import (
	"errors"
	"io"
)

// Reader reads an Engine, a Snapshot or a Batch.
type Reader struct {
	from source
}

// source is what a Reader reads. It is never handed a visitor, which would
// escape to the heap through the interface, with all that it captures.
type source interface {
	// get lends the value until the closer is closed. A missing key has no closer.
	get(key []byte) ([]byte, io.Closer, error)
	open(span Span) (cursor, error)
	first(span Span) (key []byte, skipped int, err error)
}

// cursor goes once through one state of a span: by First and Next, or by Last and Prev.
type cursor interface {
	First() bool
	Next() bool
	Last() bool
	Prev() bool
	Key() []byte
	ValueAndErr() ([]byte, error)
	Close() error
}

// Get returns a copy of the value under key, and whether there is one.
func (r Reader) Get(key []byte) (value []byte, found bool, err error) {
	err = r.Visit(key, func(stored []byte) error {
		value = append(make([]byte, 0, len(stored)), stored...)
		found = true
		return nil
	})
	return value, found, err
}

// Visit shows visit the value under key, if there is one. It must not change
// it, and must copy it to keep it.
func (r Reader) Visit(key []byte, visit func(value []byte) error) error {
	value, closer, err := r.from.get(key)
	if closer == nil || err != nil {
		return err
	}
	return errors.Join(visit(value), closer.Close())
}

// Visitor is shown keys and values, which it must not change and must copy to
// keep, until it returns false or an error.
type Visitor func(key, value []byte) (more bool, err error)

// Ascend visits span in order. It does not see what the visitor writes.
func (r Reader) Ascend(span Span, visit Visitor) error {
	return r.walk(span, cursor.First, cursor.Next, visit)
}

// Descend visits span in reverse order. It does not see what the visitor writes.
func (r Reader) Descend(span Span, visit Visitor) error {
	return r.walk(span, cursor.Last, cursor.Prev, visit)
}

func (r Reader) walk(span Span, first, next func(cursor) bool, visit Visitor) error {
	if span.Empty() {
		return nil
	}
	it, err := r.from.open(span)
	if err != nil {
		return err
	}
	for more := first(it); more; more = more && err == nil && next(it) {
		var value []byte
		value, err = it.ValueAndErr()
		if err == nil {
			more, err = visit(it.Key(), value)
		}
	}
	return errors.Join(err, it.Close())
}

// First returns a copy of the first key in span, or nil, and how many deleted
// keys the engine stepped over to find that out.
func (r Reader) First(span Span) (key []byte, skipped int, err error) {
	return r.from.first(span)
}
