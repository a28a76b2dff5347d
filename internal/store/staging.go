package store

import (
	"bytes"
	"errors"
)

// ErrOutOfPlace says that a staged key is out of order or outside its span. It
// is the fault of whoever sent the key, not of this host.
var ErrOutOfPlace = errors.New("a key is out of order or outside its span")

// Staged is new contents for some spans, gathered aside to replace the old
// contents in one atomic step.
type Staged struct {
	stager stager
	// span takes keys above lastKey while it is open.
	open    bool
	span    Span
	lastKey []byte
}

// stager gathers spans that are not empty, and keys that are in place.
type stager interface {
	begin(span Span) error
	set(key, value []byte) error
	// finish ends the span that was begun, if there is one.
	finish() error
	ingest() error
	discard()
}

// Stage returns an empty Staged, which the caller must Discard in the end.
func (e *Engine) Stage() *Staged { return &Staged{stager: e.backend.stage()} }

// Replace opens span: its contents will be the keys that Set adds next. No two
// spans may overlap.
func (s *Staged) Replace(span Span) error {
	if err := s.Flush(); err != nil || span.Empty() {
		return err
	}
	s.span = cloneSpan(span)
	s.lastKey = s.lastKey[:0]
	err := s.stager.begin(s.span)
	s.open = err == nil
	return err
}

// Set adds a key to the open span. Keys must ascend.
func (s *Staged) Set(key, value []byte) error {
	if !s.open || !s.span.Contains(key) || bytes.Compare(key, s.lastKey) <= 0 {
		return ErrOutOfPlace
	}
	if err := s.stager.set(key, value); err != nil {
		s.open = false
		return err
	}
	s.lastKey = append(s.lastKey[:0], key...)
	return nil
}

// Flush closes the open span. On disk it makes the span's files durable, so that
// Ingest has little left to do.
func (s *Staged) Flush() error {
	s.open = false
	return s.stager.finish()
}

// Ingest replaces the spans' contents atomically and, on disk, durably.
func (s *Staged) Ingest() error {
	if err := s.Flush(); err != nil {
		return err
	}
	return s.stager.ingest()
}

// Discard removes whatever has not been ingested.
func (s *Staged) Discard() {
	s.open = false
	s.stager.discard()
}
