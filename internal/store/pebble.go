package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Options configures an Engine on disk.
type Options struct {
	FS  vfs.FS
	Dir string
	// CacheBytes is for cached blocks. Memtables take about a quarter as much besides.
	CacheBytes int64
	Log        *slog.Logger
	// Fault is told of damage and failures that background work finds.
	Fault func(error)
	// Gate, if set, is held by whatever takes Pebble's own lock on commits. That is
	// held while a log is closed, and tests on fake time must be able to wait for
	// it while the disk is stalled: see pace.Lock.
	Gate sync.Locker
}

// pebbleEngine is the backend on disk.
type pebbleEngine struct {
	db      *pebble.DB
	options *pebble.Options
	staging *stagingArea

	room *room
	gate sync.Locker

	commits, syncs progress
	failure        atomic.Pointer[error]
}

// Open opens the store in a directory, or creates it.
func Open(o Options) (*Engine, error) {
	room, memTableBytes := newRoom(o.FS, o.Dir, o.CacheBytes)
	files := tableFS{vfs.OnDiskFull(o.FS, room.dropBallast)}
	options := &pebble.Options{
		FS:        files,
		CacheSize: o.CacheBytes + 2*memTableBytes,
		// Named, not FormatNewest: a newer Pebble must not change users' files unasked.
		FormatMajorVersion:          pebble.FormatValueSeparation,
		MemTableSize:                uint64(memTableBytes),
		MemTableStopWritesThreshold: 3,
		// Random writes touch all of the next level, so eight flushes, half the
		// threshold, are merged into it at once.
		LBaseMaxBytes:         8 * memTableBytes,
		L0CompactionThreshold: 16,
		L0StopWritesThreshold: 48,
		Logger:                logger{log: o.Log, fault: o.Fault},
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) {
				// Work that lacked room is tried again, and a read that is cut short is no failure.
				if !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, context.Canceled) && !errors.Is(err, pebble.ErrCancelledCompaction) {
					o.Fault(fmt.Errorf("the storage engine failed: %w", err))
				}
			},
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				o.Fault(fmt.Errorf("%s is damaged: %w", info.Path, info.Details))
			},
		},
	}
	options.Levels[0] = pebble.LevelOptions{BlockSize: 16 << 10, FilterPolicy: bloom.FilterPolicy(10)}
	// Compactions are as large as these make them, and must fit in the reserve.
	options.TargetFileSizes[0] = memTableBytes / 8
	options.EnsureDefaults()
	path := o.FS.PathJoin(o.Dir, "store")
	db, err := pebble.Open(path, options)
	if err != nil && strings.Contains(err.Error(), "replaying WAL") {
		return nil, fmt.Errorf("the write-ahead log in %s is damaged (%w): start the host as a new one, with an empty --data", path, err)
	}
	if err != nil {
		return nil, err
	}
	staging, err := newStagingArea(files, o.FS.PathJoin(o.Dir, "incoming"))
	if err == nil {
		// A new store's first log is in an older format, in which damage cannot be
		// told from a torn end. This begins another.
		err = db.Flush()
	}
	if err != nil {
		_ = db.Close()
		return nil, err
	}
	backend := &pebbleEngine{db: db, options: options, staging: staging, room: room, gate: o.Gate}
	return &Engine{Reader: readPebble(db), backend: backend, cacheBytes: o.CacheBytes}, nil
}

func (e *pebbleEngine) volatile() bool { return false }

func (e *pebbleEngine) held() (bytes, capBytes int64) { return 0, 0 }

func (e *pebbleEngine) sync() error {
	return e.write(&e.syncs, func() error {
		batch := e.db.NewBatch()
		err := e.gated(func() error { return errors.Join(batch.LogData(nil, nil), e.db.ApplyNoSyncWait(batch, pebble.Sync)) })
		if err == nil {
			err = batch.SyncWait()
		}
		return errors.Join(err, batch.Close())
	})
}

func (e *pebbleEngine) gated(work func() error) error {
	if e.gate != nil {
		e.gate.Lock()
		defer e.gate.Unlock()
	}
	return work()
}

func (e *pebbleEngine) occupied(span Span) int64 {
	bytes, _ := e.db.EstimateDiskUsage(span.Start, span.End) // only a reversed span fails
	return int64(bytes)
}

func (e *pebbleEngine) reclaim(ctx context.Context, span Span) error {
	return e.gated(func() error { return e.db.Compact(ctx, span.Start, span.End, false) })
}

func (e *pebbleEngine) close() error { return e.db.Close() }

func (e *pebbleEngine) snapshot() Snapshot {
	snapshot := e.db.NewSnapshot()
	return Snapshot{Reader: readPebble(snapshot), closer: snapshot}
}

type logger struct {
	log   *slog.Logger
	fault func(error)
}

func (l logger) Infof(format string, args ...any) {
	if l.log.Enabled(context.Background(), slog.LevelDebug) {
		l.log.Debug("storage engine", "says", fmt.Sprintf(format, args...))
	}
}

func (l logger) Errorf(format string, args ...any) {
	l.log.Error("storage engine", "says", fmt.Sprintf(format, args...))
}

// Fatalf must not return: Pebble would go on to report a failed commit as done.
func (l logger) Fatalf(format string, args ...any) {
	err := fmt.Errorf(format, args...)
	l.fault(err)
	panic(fatal{err})
}
