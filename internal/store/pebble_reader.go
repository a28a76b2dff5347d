package store

import (
	"bytes"
	"errors"
	"io"

	"github.com/cockroachdb/pebble/v2"
)

// pebbleSource reads a database, a snapshot or a batch. It is generic so as to be
// one pointer, which goes into an interface without an allocation.
type pebbleSource[R pebble.Reader] struct{ from R }

func readPebble[R pebble.Reader](from R) Reader { return Reader{pebbleSource[R]{from}} }

func (s pebbleSource[R]) get(key []byte) ([]byte, io.Closer, error) {
	value, closer, err := s.from.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil, nil
	}
	return value, closer, err
}

func (s pebbleSource[R]) open(span Span) (cursor, error) {
	return s.from.NewIter(&pebble.IterOptions{LowerBound: span.Start, UpperBound: span.End})
}

func (s pebbleSource[R]) first(span Span) (key []byte, skipped int, err error) {
	it, err := s.from.NewIter(&pebble.IterOptions{LowerBound: span.Start, UpperBound: span.End})
	if err != nil {
		return nil, 0, err
	}
	if it.First() {
		key = bytes.Clone(it.Key())
	}
	skipped = it.Stats().ForwardStepCount[pebble.InternalIterCall]
	return key, skipped, it.Close()
}
