package store

import (
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// pebbleWrites is a Pebble batch and the first failure to add to it.
type pebbleWrites struct {
	batch  *pebble.Batch
	engine *pebbleEngine
	err    error
}

func (e *pebbleEngine) newWrites() Writes {
	return Writes{pebble: pebbleWrites{batch: e.db.NewBatch(), engine: e}}
}

func (e *pebbleEngine) newBatch() Batch {
	batch := e.db.NewIndexedBatch()
	return Batch{Reader: readPebble(batch), Writes: Writes{pebble: pebbleWrites{batch: batch, engine: e}}}
}

func (w *pebbleWrites) set(key []byte, parts [][]byte) {
	deferred := w.batch.SetDeferred(len(key), joinedLen(parts))
	copy(deferred.Key, key)
	join(deferred.Value, parts)
	w.note(deferred.Finish())
}

func (w *pebbleWrites) delete(key []byte) { w.note(w.batch.Delete(key, nil)) }

func (w *pebbleWrites) deleteSpan(span Span) { w.note(w.batch.DeleteRange(span.Start, span.End, nil)) }

func (w *pebbleWrites) note(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *pebbleWrites) commit() error {
	if w.err == nil {
		changing := w.engine.beginChanges(w.batch)
		defer w.engine.rows.endChanges(changing)
		w.err = w.engine.write(&w.engine.commits, func() error {
			return w.engine.gated(func() error { return w.batch.Commit(pebble.NoSync) })
		})
	}
	err := errors.Join(w.err, w.batch.Close())
	w.batch = nil
	return err
}

func (w *pebbleWrites) discard() {
	if w.batch != nil {
		_ = w.batch.Close()
		w.batch = nil
	}
}
