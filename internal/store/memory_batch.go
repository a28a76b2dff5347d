package store

import (
	"bytes"
	"io"
)

// changeBytes is what a change adds to a batch's size beside its keys and value.
// It is about what Pebble adds, so that callers cut batches alike.
const changeBytes = 3

// memoryBatch is changes in a form that has no order in time: first the spans are
// cleared, and then each key is set or deleted, once.
type memoryBatch struct {
	engine  *memoryEngine
	cleared spanSet
	// changes is nil after a commit or a discard.
	changes *tree
	size    int
}

func (e *memoryEngine) newWrites() Writes {
	return Writes{memory: &memoryBatch{engine: e, changes: newTree(e.batchNodes)}}
}

func (e *memoryEngine) newBatch() Batch {
	w := e.newWrites()
	return Batch{Reader: Reader{w.memory}, Writes: w}
}

func (b *memoryBatch) set(key []byte, parts [][]byte) { b.add(newEntry(key, parts...)) }

func (b *memoryBatch) delete(key []byte) { b.add(newEntry(key).deletion()) }

func (b *memoryBatch) add(e entry) {
	b.changes.ReplaceOrInsert(e)
	b.size += cap(e) + changeBytes
}

func (b *memoryBatch) deleteSpan(span Span) {
	own := cloneSpan(span)
	drain(b.changes, own, func(e entry) { b.changes.Delete(e) })
	b.cleared = b.cleared.with(own)
	b.size += len(own.Start) + len(own.End) + changeBytes
}

func (b *memoryBatch) commit() error {
	defer b.discard()
	return b.engine.commit(update{cleared: b.cleared, changes: b.changes})
}

func (b *memoryBatch) discard() {
	if b.changes != nil {
		b.changes.Clear(true)
		b.changes = nil
		b.cleared = nil
	}
}

func (b *memoryBatch) get(key []byte) ([]byte, io.Closer, error) {
	e, changed := b.changes.Get(key)
	if changed && !e.deletes() {
		return e.value(), unowned{}, nil
	}
	if _, cleared := b.cleared.find(key); changed || cleared {
		return nil, nil, nil
	}
	return b.engine.state.get(key)
}

func (b *memoryBatch) open(span Span) (cursor, error) {
	return newMemoryCursor(&b.engine.state, b, span), nil
}

func (b *memoryBatch) first(span Span) (key []byte, skipped int, err error) {
	c := newMemoryCursor(&b.engine.state, b, span)
	if c.First() {
		key = bytes.Clone(c.Key())
	}
	return key, 0, c.Close()
}
