package store

const (
	// inPlaceKeys bounds the keys that are cleared, ingested or caught up with
	// while everyone waits, which is then for about a millisecond.
	inPlaceKeys = 4096
	// catchUpRounds bounds the rounds of commitAside, in case the journal grows as fast as it is applied.
	catchUpRounds = 16
)

// update is a commit or an ingest. Its parts take effect in the order given.
type update struct {
	cleared spanSet
	// staged lies within cleared, and its stagedBytes are already counted as held.
	staged      []entry
	stagedBytes int64
	// changes may be nil.
	changes *tree
}

// contents is a tree without deletions, and the heap that it takes.
type contents struct {
	tree  *tree
	bytes int64
	// journal gathers every change while journaling.
	journaling bool
	journal    []entry
}

func (c *contents) apply(e entry) {
	var old entry
	var existed bool
	if e.deletes() {
		old, existed = c.tree.Delete(e)
	} else {
		old, existed = c.tree.ReplaceOrInsert(e)
		c.bytes += e.heapBytes()
	}
	if existed {
		c.bytes -= old.heapBytes()
	}
	if c.journaling {
		c.journal = append(c.journal, e)
	}
}

func (c *contents) replaceSpans(u update) {
	for _, span := range u.cleared {
		drain(c.tree, span, func(e entry) { c.apply(e.deletion()) })
	}
	for _, e := range u.staged {
		c.apply(e)
	}
}

func (c *contents) applyChanges(u update) {
	if u.changes != nil {
		u.changes.Ascend(func(e entry) bool {
			c.apply(e)
			return true
		})
	}
}

// catchUp applies changes that are ordered before u. It skips those in u's spans, which have already
// been replaced.
func (c *contents) catchUp(missed []entry, u update) {
	for _, e := range missed {
		if _, replaced := u.cleared.find(e); !replaced {
			c.apply(e)
		}
	}
}

// tooLarge reports whether replacing u's spans touches more than inPlaceKeys.
func (c *contents) tooLarge(u update) bool {
	keys := len(u.staged)
	for _, span := range u.cleared {
		ascend(c.tree, span, func(entry) bool {
			keys++
			return keys <= inPlaceKeys
		})
	}
	return keys > inPlaceKeys
}

func (e *memoryEngine) commit(u update) error {
	if e.committed != nil {
		defer e.committed()
	}
	s := &e.state
	s.mu.Lock()
	if s.tree != nil && s.tooLarge(u) {
		s.mu.Unlock()
		return e.commitAside(u)
	}
	defer s.mu.Unlock()
	if s.tree == nil {
		return errClosed
	}
	before := s.bytes
	s.replaceSpans(u)
	s.applyChanges(u)
	e.heldBytes.Add(s.bytes - before - u.stagedBytes)
	return nil
}

// commitAside commits an update that replaces large spans, without making anyone wait for it.
//
// Clearing or filling a large span takes long. Done in place, under the state's lock, it would stop
// every reader and writer of the host. Done on a clone under a lock for writers, it would still stop
// every Raft log. So:
//
//  1. It clones the tree, which is cheap, and has other commits record their changes in a journal.
//  2. Without the lock, it replaces the spans in the clone.
//  3. Still mostly without the lock, it applies the journal to the clone, in rounds, until little is left.
//  4. Under the lock, it applies the rest of the journal and its own changes, and makes the clone the state.
//
// The update takes effect at step 4, after all the commits in the journal. That is why their changes
// inside the replaced spans are left out. There is one journal, so only one commit works aside at a time.
func (e *memoryEngine) commitAside(u update) error {
	e.rebuilding.Lock()
	defer e.rebuilding.Unlock()
	s := &e.state
	s.mu.Lock()
	aside := contents{tree: s.cloneLocked(), bytes: s.bytes}
	s.journaling = aside.tree != nil
	s.mu.Unlock()
	if aside.tree == nil {
		return errClosed
	}

	aside.replaceSpans(u)

	s.mu.Lock()
	defer s.mu.Unlock()
	for round := 0; round < catchUpRounds && len(s.journal) > inPlaceKeys; round++ {
		missed := s.journal
		s.journal = nil
		s.mu.Unlock()
		aside.catchUp(missed, u)
		s.mu.Lock()
	}
	aside.catchUp(s.journal, u)
	aside.applyChanges(u)
	e.heldBytes.Add(aside.bytes - s.bytes - u.stagedBytes)
	s.contents = aside
	return nil
}
