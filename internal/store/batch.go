package store

import (
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// Writes collects changes that reach the engine all at once or not at all.
// Its methods copy their arguments. A failure is returned by Commit.
type Writes struct {
	batch  *pebble.Batch
	engine *Engine
	err    error
}

// NewWrites returns an empty Writes, which the caller must Commit or Discard.
func (e *Engine) NewWrites() *Writes { return &Writes{batch: e.db.NewBatch(), engine: e} }

// Set stores under key the parts, joined.
func (w *Writes) Set(key []byte, parts ...[]byte) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	deferred := w.batch.SetDeferred(len(key), size)
	copy(deferred.Key, key)
	rest := deferred.Value
	for _, part := range parts {
		rest = rest[copy(rest, part):]
	}
	w.note(deferred.Finish())
}

// Delete removes key.
func (w *Writes) Delete(key []byte) { w.note(w.batch.Delete(key, nil)) }

// DeleteSpan removes every key in span.
func (w *Writes) DeleteSpan(span Span) {
	if !span.Empty() {
		w.note(w.batch.DeleteRange(span.Start, span.End, nil))
	}
}

// Size returns the bytes that the changes take.
func (w *Writes) Size() int { return w.batch.Len() }

func (w *Writes) note(err error) {
	if w.err == nil {
		w.err = err
	}
}

// Commit makes the changes visible, but not yet durable.
func (w *Writes) Commit() error {
	if w.err == nil {
		w.err = w.engine.write(&w.engine.commits, func() error {
			return w.engine.gated(func() error { return w.batch.Commit(pebble.NoSync) })
		})
	}
	err := errors.Join(w.err, w.batch.Close())
	w.batch = nil
	return err
}

// Discard drops the changes. After Commit it does nothing.
func (w *Writes) Discard() {
	if w.batch != nil {
		_ = w.batch.Close()
		w.batch = nil
	}
}

// Batch is Writes that can be read back, over the engine's present state.
type Batch struct {
	Reader
	Writes
}

// NewBatch returns an empty Batch, which the caller must Commit or Discard.
func (e *Engine) NewBatch() *Batch {
	batch := e.db.NewIndexedBatch()
	return &Batch{Reader: Reader{batch}, Writes: Writes{batch: batch, engine: e}}
}
