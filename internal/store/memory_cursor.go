package store

import (
	"bytes"
	"sync"
)

// chunkEntries is how many entries a walk takes from a tree at a time.
const chunkEntries = 32

// run is an iterator over one tree. The tree offers only callbacks, so run fetches its entries a
// chunk at a time, and hands them out one by one.
type run struct {
	tree       *tree
	descending bool
	hidden     spanSet
	// ready is the chunk in hand. If there is more, it is in rest.
	ready  []entry
	more   bool
	rest   Span
	buffer [chunkEntries]entry
}

// begin takes the first chunk. If there is more, the caller must swap the tree for
// a clone. Short walks do without, as a clone makes later writes copy nodes.
func (r *run) begin(t *tree, span Span, hidden spanSet, descending bool) {
	r.tree = t
	r.rest = span
	r.hidden = hidden
	r.descending = descending
	r.fill()
}

func (r *run) fill() {
	r.ready = r.buffer[:0]
	r.more = false
	if r.descending {
		descend(r.tree, r.rest, r.take)
	} else {
		ascend(r.tree, r.rest, r.take)
	}
}

// take ends the chunk when it is full, or to leap over a hidden span.
func (r *run) take(e entry) bool {
	leap, hidden := r.hidden.find(e)
	if !hidden {
		if len(r.ready) < len(r.buffer) {
			r.ready = append(r.ready, e)
			return true
		}
		leap = Span{Start: r.ready[len(r.ready)-1].key(), End: e.key()}
	}
	if r.descending {
		r.rest.End = leap.Start
		r.more = len(leap.Start) > 0
	} else {
		r.rest.Start = leap.End
		r.more = true
	}
	return false
}

// has reports whether there is another entry, which is then the first in ready.
func (r *run) has() bool {
	for len(r.ready) == 0 && r.more {
		r.fill()
	}
	return len(r.ready) > 0
}

func (r *run) pop() entry {
	e := r.ready[0]
	r.ready = r.ready[1:]
	return e
}

// memoryCursor walks a state with a batch, if there is one, laid over it.
type memoryCursor struct {
	state *memoryState
	batch *memoryBatch
	span  Span

	under, over run
	at          entry
	err         error
}

var memoryCursors = sync.Pool{New: func() any { return new(memoryCursor) }}

func newMemoryCursor(state *memoryState, batch *memoryBatch, span Span) *memoryCursor {
	c, _ := memoryCursors.Get().(*memoryCursor)
	c.state = state
	c.batch = batch
	// A visitor may reuse the buffers that the bounds are in.
	c.span = Span{Start: append(c.span.Start, span.Start...), End: append(c.span.End, span.End...)}
	return c
}

func (c *memoryCursor) First() bool { return c.begin(false) && c.step() }
func (c *memoryCursor) Last() bool  { return c.begin(true) && c.step() }
func (c *memoryCursor) Next() bool  { return c.step() }
func (c *memoryCursor) Prev() bool  { return c.step() }

func (c *memoryCursor) Key() []byte                  { return c.at.key() }
func (c *memoryCursor) ValueAndErr() ([]byte, error) { return c.at.value(), nil }

func (c *memoryCursor) Close() error {
	err := c.err
	*c = memoryCursor{span: Span{Start: c.span.Start[:0], End: c.span.End[:0]}}
	memoryCursors.Put(c)
	return err
}

func (c *memoryCursor) begin(descending bool) bool {
	var hidden spanSet
	if b := c.batch; b != nil {
		hidden = b.cleared
		c.over.begin(b.changes, c.span, nil, descending)
		if c.over.more {
			c.over.tree = b.changes.Clone()
		}
	}
	c.state.mu.RLock()
	defer c.state.mu.RUnlock()
	if c.state.tree == nil {
		c.err = errClosed
		return false
	}
	c.under.begin(c.state.tree, c.span, hidden, descending)
	if c.under.more {
		c.under.tree = c.state.cloneLocked()
	}
	return true
}

func (c *memoryCursor) step() bool {
	for c.over.has() {
		if c.under.has() {
			order := bytes.Compare(c.under.ready[0], c.over.ready[0])
			if order == 0 {
				c.under.pop()
			} else if (order > 0) == c.under.descending {
				break
			}
		}
		c.at = c.over.pop()
		if !c.at.deletes() {
			return true
		}
	}
	if !c.under.has() {
		return false
	}
	c.at = c.under.pop()
	return true
}
