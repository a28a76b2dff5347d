package store

import (
	"bytes"
	"errors"
	"io"
	"sync"
)

var errClosed = errors.New("the store is closed")

// memoryState is the source for an engine or a snapshot. Its tree is nil once closed.
type memoryState struct {
	mu sync.RWMutex
	contents
	// cloning lets a reader clone the tree. Clone writes one field, which only
	// writes and other clones read.
	cloning sync.Mutex
}

// unowned closes a value that the garbage collector looks after.
type unowned struct{}

func (unowned) Close() error { return nil }

func (s *memoryState) get(key []byte) ([]byte, io.Closer, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.tree == nil {
		return nil, nil, errClosed
	}
	if e, found := s.tree.Get(key); found {
		return e.value(), unowned{}, nil
	}
	return nil, nil, nil
}

func (s *memoryState) open(span Span) (cursor, error) { return newMemoryCursor(s, nil, span), nil }

func (s *memoryState) first(span Span) (key []byte, skipped int, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.tree == nil {
		return nil, 0, errClosed
	}
	ascend(s.tree, span, func(e entry) bool {
		key = bytes.Clone(e.key())
		return false
	})
	return key, 0, nil
}

func (s *memoryState) clone() *tree {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.cloneLocked()
}

func (s *memoryState) cloneLocked() *tree {
	if s.tree == nil {
		return nil
	}
	s.cloning.Lock()
	defer s.cloning.Unlock()
	return s.tree.Clone()
}

// drop lets go of the contents, and returns their bytes.
func (s *memoryState) drop() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	dropped := s.bytes
	s.contents = contents{}
	return dropped
}

func (s *memoryState) Close() error {
	s.drop()
	return nil
}
