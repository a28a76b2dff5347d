package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	_ "github.com/caracal-kv/caracal/internal/goversion" // says why a Go that is too new cannot build Pebble
	"github.com/caracal-kv/caracal/internal/store/enginefs"
)

// Options configures an Engine on disk.
type Options struct {
	FS  vfs.FS
	Dir string
	// CacheBytes is for cached blocks and records. Memtables take about a quarter as much besides.
	CacheBytes int64
	// OpenFiles is about how many files the engine keeps open. Zero means Pebble's default.
	OpenFiles int
	Log       *slog.Logger
	// Fault, if set, is told of damage, and of failures of the disk.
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
	files   *enginefs.FS
	staging *stagingArea
	rows    *rowCache

	room *room
	gate sync.Locker

	commits, syncs enginefs.Progress
	background     background
}

// Open opens the store in a directory, or creates it. If a log or the manifest is damaged, it
// fails and has changed nothing. Damage to an sstable is found when the sstable is read.
func Open(o Options) (*Engine, error) {
	if o.Fault == nil {
		o.Fault = func(error) {}
	}
	room, memTableBytes := newRoom(o.FS, o.Dir, o.CacheBytes)
	path, stagingPath := o.FS.PathJoin(o.Dir, "store"), o.FS.PathJoin(o.Dir, "incoming")
	files, err := enginefs.New(vfs.OnDiskFull(o.FS, room.dropBallast), path, o.Log, o.Fault)
	if err != nil {
		return nil, err
	}
	segments, err := readSegments(files, path)
	if err != nil {
		return nil, err
	}
	e := &pebbleEngine{files: files, room: room, gate: o.Gate, rows: newRowCache(o.CacheBytes / rowCacheDivisor)}
	e.options = e.newOptions(o, memTableBytes)
	// Pebble takes a directory that has lost its marker for a new one, and deletes its sstables.
	_, err = o.FS.Stat(stagingPath)
	e.options.ErrorIfNotExists = err == nil || files.HasTables()
	if err := dropDamagedOptions(o, e.options, path); err != nil {
		return nil, err
	}
	opened := make(chan error, 1)
	go func() { opened <- e.open(path, stagingPath) }()
	if err := AwaitUnlessStuck(opened, files.Failed()); err != nil {
		if errors.Is(err, ErrAbandoned) {
			err = errors.Join(files.Failure(), err)
		}
		return nil, err
	}
	source := &cachingSource{pebbleSource: pebbleSource[*pebble.DB]{e.db}, rows: e.rows}
	engine := &Engine{Reader: Reader{source}, backend: e, cacheBytes: o.CacheBytes}
	// The two segments take as much as one memtable, or two with large values. The reserve allows for that.
	engine.Log, err = openLogFile(engine, files, path, memTableBytes/2, segments)
	if err != nil {
		_ = e.close()
		return nil, err
	}
	return engine, nil
}

func (e *pebbleEngine) open(path, stagingPath string) (err error) {
	e.db, err = pebble.Open(path, e.options)
	if err != nil {
		return errors.Join(explainRefusal(err, e.files, path), e.files.Close())
	}
	// A new store's first log is in an older format, in which Pebble cannot tell damage from
	// a torn end. The flush begins another log.
	err = cmp.Or(e.db.Flush(), e.files.Failure())
	if err == nil {
		e.staging, err = newStagingArea(e.files, stagingPath)
	}
	if err != nil {
		_ = e.close()
	}
	return err
}

func (e *pebbleEngine) newOptions(o Options, memTableBytes int64) *pebble.Options {
	options := &pebble.Options{
		FS:        e.files,
		CacheSize: o.CacheBytes - o.CacheBytes/rowCacheDivisor + 2*memTableBytes,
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
			WriteStallBegin: func(pebble.WriteStallBeginInfo) { e.background.holdingCommits.Store(true) },
			WriteStallEnd:   func() { e.background.holdingCommits.Store(false) },
			BackgroundError: func(err error) {
				e.background.failures.Add(1)
				// Work that lacked room is tried again, and a read that is cut short is no failure.
				if !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, context.Canceled) && !errors.Is(err, pebble.ErrCancelledCompaction) {
					e.files.Fail(fmt.Errorf("the storage engine failed: %w", err))
				}
			},
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				e.files.Fail(&enginefs.DamageError{Path: info.Path, Cause: info.Details})
			},
		},
	}
	options.Levels[0] = pebble.LevelOptions{BlockSize: 16 << 10, FilterPolicy: bloom.FilterPolicy(10)}
	// Compactions are as large as these make them, and must fit in the reserve.
	options.TargetFileSizes[0] = memTableBytes / 8
	options.MaxOpenFiles = o.OpenFiles
	options.EnsureDefaults()
	// Pebble divides the open files among a shard for each processor, and each needs several.
	options.Experimental.FileCacheShards = min(options.Experimental.FileCacheShards, max(options.MaxOpenFiles/16, 1))
	return options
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

func (e *pebbleEngine) checkFiles() { e.files.CheckPresent() }

func (e *pebbleEngine) close() error { return errors.Join(e.db.Close(), e.files.Close()) }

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
