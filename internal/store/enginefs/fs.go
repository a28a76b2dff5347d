// Package enginefs is the file system as Pebble sees it. It is part of the server
// and no API.
//
// Pebble trusts its files more than a store can that holds the only copy of its
// users' data. This package stands between Pebble and the disk, and adds:
//
//   - A record of where each append-only file was last synced, so that damage is never
//     taken for the torn end that a loss of power leaves (syncedends.go, verify.go).
//   - A prompt check of large blocks of sstables (largeblocks.go).
//   - A check that the files are still in their directory (presence.go).
//   - Failing without a panic (FS).
package enginefs

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// FS is the file system of one Pebble directory.
//
// Pebble panics when it cannot write a log, a manifest or a marker, or sync its
// directory, often in a goroutine of its own. That would end a program that embeds a
// host. So FS keeps those failures from Pebble: it records the first one, and reports
// success.
//
// Two rules make that safe:
//
//  1. Whoever calls Pebble to commit, sync or ingest must check Failure afterwards. The
//     failure is recorded before Pebble hears of success, so nothing is acknowledged.
//  2. After a failure no log, manifest or marker changes, and no file is removed. The
//     directory stays as a crash at that moment would have left it, though Pebble
//     believes that its later flushes and compactions have been recorded.
//
// A failure to write an sstable does reach Pebble, which tries again without end.
type FS struct {
	vfs.FS
	// Writes counts the calls that wait for the disk.
	Writes Progress

	dir     string
	fault   func(error)
	failure atomic.Pointer[error]
	// failed is closed after failure is set.
	failed chan struct{}
	// reported is closed once fault has been told of the first failure.
	reported chan struct{}
	ends     *syncedEnds
	present  presence
	// lastRead is the log or manifest that Pebble opened last.
	lastRead atomic.Pointer[string]
}

// New returns the file system for the Pebble directory dir, which need not exist. It
// changes nothing on disk. fault is told of the first failure.
func New(disk vfs.FS, dir string, log *slog.Logger, fault func(error)) (*FS, error) {
	names, err := disk.List(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	ends, err := loadSyncedEnds(disk, dir, names, log)
	if err != nil {
		return nil, err
	}
	f := &FS{FS: disk, dir: dir, fault: fault, failed: make(chan struct{}), reported: make(chan struct{}), ends: ends}
	for _, name := range names {
		f.present.add(name)
	}
	return f, nil
}

// Close is called after Pebble has closed. It returns the first failure, if any.
func (f *FS) Close() error {
	f.guard(f.ends.sync)
	return errors.Join(f.Failure(), f.ends.close())
}

// Failure returns the first failure, after which nothing more becomes durable.
func (f *FS) Failure() error {
	if failure := f.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// Fail records a failure, unless one is already recorded.
func (f *FS) Fail(err error) {
	first := f.failure.CompareAndSwap(nil, &err)
	if first {
		// Pebble recovers a panic in some of its goroutines, so later callers must not wait for fault to return.
		defer close(f.reported)
		close(f.failed)
		f.fault(err)
		return
	}
	// Two reads may meet the same damage at once. Neither may return its own error, which does not
	// name the file, before the first failure has been reported.
	<-f.reported
}

// Failed is closed at the first failure.
func (f *FS) Failed() <-chan struct{} { return f.failed }

// guard runs a step that Pebble cannot see fail. It reports whether the step has run and succeeded.
func (f *FS) guard(step func() error) bool {
	if f.Failure() != nil {
		return false
	}
	f.Writes.Begin()
	err := step()
	f.Writes.End()
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("the data directory has been deleted or moved while the host was running: %w", err)
	} else if err != nil {
		err = fmt.Errorf("the data directory cannot be written: %w", err)
	}
	if err != nil {
		f.Fail(err)
	}
	return err == nil
}

// Unwrap implements vfs.FS.
func (f *FS) Unwrap() vfs.FS { return f.FS }

// List hides the record of synced ends, which Pebble would remove.
func (f *FS) List(dir string) ([]string, error) {
	names, err := f.FS.List(dir)
	return slices.DeleteFunc(names, func(name string) bool { return name == syncedEndsName }), err
}

// Create implements vfs.FS.
func (f *FS) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	create := func() (vfs.File, error) { return f.FS.Create(path, category) }
	switch kindOf(f.PathBase(path)) {
	case logFile, segmentFile, manifestFile, markerFile:
		return f.createAppendFile(path, create), nil
	case tableFile:
		return f.createTable(path, create)
	default:
		return create()
	}
}

// ReuseForWrite implements vfs.FS. Only logs and segments are reused.
func (f *FS) ReuseForWrite(oldPath, newPath string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f.release(oldPath)
	return f.createAppendFile(newPath, func() (vfs.File, error) { return f.FS.ReuseForWrite(oldPath, newPath, category) }), nil
}

// Link implements vfs.FS. Pebble links the sstables that it ingests.
func (f *FS) Link(oldPath, newPath string) error {
	err := f.FS.Link(oldPath, newPath)
	if err == nil {
		f.noteCreated(newPath)
	}
	return err
}

// Remove implements vfs.FS.
func (f *FS) Remove(path string) error {
	if !f.release(path) {
		return nil
	}
	return f.FS.Remove(path)
}

// release stops expecting a file, and reports whether it may now be removed.
func (f *FS) release(path string) bool {
	if !f.holds(path) {
		return true
	}
	name := f.PathBase(path)
	f.present.remove(name)
	return f.guard(func() error { return f.ends.forget(name) })
}

func (f *FS) noteCreated(path string) {
	if f.holds(path) {
		f.present.add(f.PathBase(path))
	}
}

// holds reports whether path is in Pebble's directory. Staged sstables lie in another.
func (f *FS) holds(path string) bool { return f.PathJoin(f.dir, f.PathBase(path)) == path }

// OpenDir implements vfs.FS.
func (f *FS) OpenDir(path string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(path)
	if err != nil {
		return nil, err
	}
	return directory{File: dir, fs: f}, nil
}

// directory is a directory that is open in order to be synced.
type directory struct {
	vfs.File
	fs *FS
}

func (d directory) Sync() error {
	d.fs.guard(d.File.Sync)
	return nil
}

// fileKind is what a file of Pebble's is for.
type fileKind uint8

const (
	otherFile fileKind = iota
	logFile
	// segmentFile is not Pebble's: it is a part of the store's own log file.
	segmentFile
	manifestFile
	// markerFile is an empty file whose name gives the format or the current manifest.
	markerFile
	tableFile
)

// IsSegment reports whether a name is that of a segment of the store's log file.
func IsSegment(name string) bool {
	return strings.HasPrefix(name, "raft-") && strings.HasSuffix(name, ".log")
}

func kindOf(name string) fileKind {
	switch {
	case IsSegment(name):
		return segmentFile
	case strings.HasSuffix(name, ".log"):
		return logFile
	case strings.HasSuffix(name, ".sst"):
		return tableFile
	case strings.HasPrefix(name, "MANIFEST-"):
		return manifestFile
	case strings.HasPrefix(name, "marker."):
		return markerFile
	default:
		return otherFile
	}
}
