package store

// Writes collects changes that reach the engine all at once or not at all.
// Its methods copy their arguments. A failure is returned by Commit.
type Writes struct {
	// One of these is in use. Behind an interface, they would make every caller's
	// keys and parts escape to the heap.
	pebble pebbleWrites
	memory *memoryBatch
}

// NewWrites returns an empty Writes, which the caller must Commit or Discard.
func (e *Engine) NewWrites() *Writes { return new(e.backend.newWrites()) }

// Set stores under key the parts, joined.
func (w *Writes) Set(key []byte, parts ...[]byte) {
	if w.memory != nil {
		w.memory.set(key, parts)
	} else {
		w.pebble.set(key, parts)
	}
}

// Delete removes key.
func (w *Writes) Delete(key []byte) {
	if w.memory != nil {
		w.memory.delete(key)
	} else {
		w.pebble.delete(key)
	}
}

// DeleteSpan removes every key in span.
func (w *Writes) DeleteSpan(span Span) {
	switch {
	case span.Empty():
	case w.memory != nil:
		w.memory.deleteSpan(span)
	default:
		w.pebble.deleteSpan(span)
	}
}

// Size returns about how many bytes the changes take.
func (w *Writes) Size() int {
	if w.memory != nil {
		return w.memory.size
	}
	return w.pebble.batch.Len()
}

// Commit makes the changes visible, but not yet durable.
func (w *Writes) Commit() error {
	if w.memory != nil {
		return w.memory.commit()
	}
	return w.pebble.commit()
}

// Discard drops the changes. After Commit it does nothing.
func (w *Writes) Discard() {
	if w.memory != nil {
		w.memory.discard()
	} else {
		w.pebble.discard()
	}
}

// Batch is Writes that can be read back, over the engine's present state.
type Batch struct {
	Reader
	Writes
}

// NewBatch returns an empty Batch, which the caller must Commit or Discard.
func (e *Engine) NewBatch() *Batch { return new(e.backend.newBatch()) }

func joinedLen(parts [][]byte) (size int) {
	for _, part := range parts {
		size += len(part)
	}
	return size
}

func join(into []byte, parts [][]byte) {
	for _, part := range parts {
		into = into[copy(into, part):]
	}
}
