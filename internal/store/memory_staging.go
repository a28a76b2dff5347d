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
}

func (e *memoryEngine) stage() stager { return &memoryStager{engine: e} }

func (s *memoryStager) begin(span Span) error {
	s.overlap = s.overlap || slices.ContainsFunc(s.update.cleared, span.Overlaps)
	s.update.cleared = s.update.cleared.with(span)
	return nil
}

func (s *memoryStager) set(key, value []byte) error {
	e := newEntry(key, value)
	size := e.heapBytes()
	s.engine.heldBytes.Add(size)
	s.update.staged = append(s.update.staged, e)
	s.update.stagedBytes += size
	return nil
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
