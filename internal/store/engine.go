// Package store is a host's storage engine: one ordered map that holds every
// vnode's log, state and records. It is part of the server and no API.
//
// Open keeps the map on disk, in Pebble, and OpenMemory keeps it in a B-tree on
// the heap. Both give the same answers. A commit or an ingest is atomic to every
// reader. A walk sees one state and holds no lock, so its visitor may write.
//
// On disk, commits arrive in order, so a crash loses only the latest. No commit is
// durable before a later Sync returns. Everything built on the engine leans on
// that order: a truncation of a Raft log, for one, never outlives the apply that
// allowed it. In memory, nothing outlives the engine.
//
// An engine on disk also has a LogFile, which takes the latest entries of the Raft logs.
//
// Except for ErrOutOfPlace, every error from this package is a local
// fault, after which the host stops.
package store

import (
	"context"
	"errors"
	"io"

	"github.com/caracal-kv/caracal/internal/store/enginefs"
)

// Engine is an open store. Its Reader sees every commit that has returned.
type Engine struct {
	Reader
	// Log is nil in memory.
	Log        *LogFile
	backend    backend
	cacheBytes int64
}

// backend is where an Engine keeps its keys. It returns batches and snapshots by
// value, so that the Engine's callers can keep them on their stacks.
type backend interface {
	newWrites() Writes
	newBatch() Batch
	snapshot() Snapshot
	stage() stager

	volatile() bool
	held() (bytes, capBytes int64)
	full() bool
	occupied(span Span) int64
	reclaim(ctx context.Context, span Span) error

	sync() error
	syncsBegun() uint64
	mark() Mark
	stuckSince(m Mark) bool
	checkFiles()
	close() error
}

// CacheBytes returns the option of that name. It is zero in memory.
func (e *Engine) CacheBytes() int64 { return e.cacheBytes }

// Volatile reports whether the engine is in memory, and so loses all its keys when it stops.
func (e *Engine) Volatile() bool { return e.backend.volatile() }

// Held returns an estimate of the heap that live and staged keys and values take,
// and the cap on it. What only a Snapshot, a walk or uncommitted Writes keep
// alive is left out. Both are zero on disk.
func (e *Engine) Held() (bytes, capBytes int64) { return e.backend.held() }

// Full reports whether nothing should be added: the disk is down to its reserve,
// or memory is at its cap. Commits are not refused for it.
func (e *Engine) Full() bool { return e.backend.full() }

// Occupied estimates the bytes of files that span takes, with its deleted keys and
// without the latest commits. It is zero in memory.
func (e *Engine) Occupied(span Span) int64 { return e.backend.occupied(span) }

// Reclaim gives the space of deleted keys in span back to the file system. It
// blocks until then. In memory it does nothing.
func (e *Engine) Reclaim(ctx context.Context, span Span) error { return e.backend.reclaim(ctx, span) }

// Sync makes every commit that has returned durable. Concurrent calls share
// one fsync. In memory it does nothing.
func (e *Engine) Sync() error { return e.backend.sync() }

// Syncs counts the syncs that have begun, of the engine and of its log file.
func (e *Engine) Syncs() uint64 {
	if e.Log == nil {
		return e.backend.syncsBegun()
	}
	return e.backend.syncsBegun() + e.Log.syncs.Begun()
}

// Mark is a reading of an engine's counters of progress, against which StuckSince compares.
type Mark struct {
	commits, syncs, logSyncs, fileWrites enginefs.Mark
	backgroundFailures                   uint64
}

// Mark returns the present moment, for StuckSince.
func (e *Engine) Mark() Mark {
	mark := e.backend.mark()
	if e.Log != nil {
		mark.logSyncs = e.Log.syncs.Mark()
	}
	return mark
}

// StuckSince reports whether commits or syncs were waiting for the disk at a
// moment, and none of that kind has returned since. Commits that wait for
// compactions are not stuck while the disk takes the compactions' writes.
func (e *Engine) StuckSince(m Mark) bool {
	return e.backend.stuckSince(m) || e.Log != nil && e.Log.syncs.StuckSince(m.logSyncs)
}

// CheckFiles reports a fault if another program has deleted one of the engine's files. It
// lists their directory. Each Sync makes the same check of the log alone.
func (e *Engine) CheckFiles() { e.backend.checkFiles() }

// Close syncs an engine on disk, and frees one in memory. Every Snapshot must be
// closed first. It does not sync the log file.
func (e *Engine) Close() (err error) {
	if e.Log != nil {
		err = e.Log.segments.close()
	}
	return errors.Join(err, e.backend.close())
}

// Snapshot is a Reader of the engine as it was at one moment.
type Snapshot struct {
	Reader
	closer io.Closer
}

// Snapshot returns the present state, which the caller must Close.
func (e *Engine) Snapshot() *Snapshot { return new(e.backend.snapshot()) }

// Close releases the snapshot.
func (s *Snapshot) Close() { _ = s.closer.Close() }
