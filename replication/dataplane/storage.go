package dataplane

import (
	"cmp"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// storage is a replica's cells and its local state. It gathers the writes of one turn in a batch.
// Only the fields that say so may be used outside the Raft group's turns.
type storage struct {
	engine *store.Engine
	log    lut.LogID

	// mu is held to commit, and by whoever reads committed from outside a turn.
	mu        pace.Lock
	committed LocalState

	// batch is nil if nothing has been written since the last commit. Otherwise pending is the
	// local state as the batch leaves it.
	batch   *store.Batch
	pending LocalState
	// fault is the first local fault. After a fault nothing is committed, sent or answered.
	fault error

	durability durability
	// deleted says, to any goroutine, that a tombstone has been written since it was last reset.
	deleted atomic.Bool
}

func (s *storage) fail(err error) { s.fault = cmp.Or(s.fault, err) }

func (s *storage) reader() store.Reader {
	if s.batch != nil {
		return s.batch.Reader
	}
	return s.engine.Reader
}

func (s *storage) writes() *store.Writes {
	if s.batch == nil {
		s.batch = s.engine.NewBatch()
		s.pending = s.committed
	}
	return &s.batch.Writes
}

// writableState returns the local state, to be changed and committed with the batch.
func (s *storage) writableState() *LocalState {
	s.writes()
	return &s.pending
}

// commit makes the writes visible. They are durable once the turn's output is synced.
func (s *storage) commit() error {
	batch := s.batch
	if batch == nil {
		return s.fault
	}
	defer batch.Discard()
	s.batch = nil
	s.durability.turnWrote = true
	s.pending.Put(&batch.Writes, s.log)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fault == nil {
		s.fault = batch.Commit()
		s.committed = s.pending
	}
	return s.fault
}

// cell returns a key's cell even if it is below the GC threshold.
func (s *storage) cell(key []byte) replication.Cell {
	cell, err := getCell(s.reader(), key)
	s.fail(err)
	return cell
}

// replace stores a cell in the place of old. The zero cell removes the key.
func (s *storage) replace(key []byte, old, cell replication.Cell) {
	putCell(s.writes(), key, &cell)
	s.pending.Bytes += cellBytes(key, &cell) - cellBytes(key, &old)
	s.pending.scheduleSweep(&cell)
	if cell.Deleted {
		s.deleted.Store(true)
	}
	s.durability.wrote(key)
}

// allDurable reports whether everything that the replica has written is synced.
func (s *storage) allDurable() bool { return s.batch == nil && s.durability.allDurable() }
