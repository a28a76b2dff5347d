package store

import (
	"errors"
	"slices"
)

var errOverlap = errors.New("staged spans overlap")

// memoryStager gathers the very entries that the tree will hold.
type memoryStager struct {
	engine  *memoryEngine
	update  update
	overlap bool
	// replacedBytes is what the spans hold now, but for the unmeasured ones. Measuring
	// is a walk, so it is put off until the cap is in the way, and is done once.
	replacedBytes int64
	unmeasured    []Span
}

func (e *memoryEngine) stage() stager { return &memoryStager{engine: e} }

func (s *memoryStager) begin(span Span) error {
	s.overlap = s.overlap || slices.ContainsFunc(s.update.cleared, span.Overlaps)
	s.update.cleared = s.update.cleared.with(span)
	s.unmeasured = append(s.unmeasured, span)
	return nil
}

func (s *memoryStager) set(key, value []byte) error {
	e := newEntry(key, value)
	size := e.heapBytes()
	if !s.reserve(size) {
		if s.measure(); !s.reserve(size) {
			return ErrNoRoom
		}
	}
	s.update.staged = append(s.update.staged, e)
	s.update.stagedBytes += size
	return nil
}

func (s *memoryStager) reserve(size int64) bool {
	for {
		held := s.engine.heldBytes.Load()
		if held+size-s.replacedBytes > s.engine.capBytes {
			return false
		}
		if s.engine.heldBytes.CompareAndSwap(held, held+size) {
			return true
		}
	}
}

func (s *memoryStager) measure() {
	if now := s.engine.state.clone(); now != nil {
		for _, span := range s.unmeasured {
			ascend(now, span, func(e entry) bool {
				s.replacedBytes += e.heapBytes()
				return true
			})
		}
	}
	s.unmeasured = nil
}

func (s *memoryStager) finish() error { return nil }

func (s *memoryStager) ingest() error {
	if s.overlap {
		return errOverlap
	}
	if err := s.engine.commit(s.update); err != nil {
		return err
	}
	*s = memoryStager{engine: s.engine}
	return nil
}

func (s *memoryStager) discard() {
	s.engine.heldBytes.Add(-s.update.stagedBytes)
	*s = memoryStager{engine: s.engine}
}
