package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// stagedFileBytes bounds a staged file, and so the index that its writer holds
// in memory.
const stagedFileBytes = 32 << 20

// ErrOutOfPlace says that a staged key is out of order or outside its span. It
// is the fault of whoever sent the key, not of this host.
var ErrOutOfPlace = errors.New("a key is out of order or outside its span")

// stagingArea is a directory of files that are not yet part of the engine.
// What a crash leaves there is of no use.
type stagingArea struct {
	fs    vfs.FS
	dir   string
	files atomic.Uint64
}

func newStagingArea(fs vfs.FS, dir string) (*stagingArea, error) {
	if err := fs.RemoveAll(dir); err != nil {
		return nil, err
	}
	return &stagingArea{fs: fs, dir: dir}, fs.MkdirAll(dir, 0o700)
}

// Staged is new contents for some spans, gathered in sstables on disk so that
// any amount can replace the old contents in one atomic step.
type Staged struct {
	engine *Engine
	paths  []string
	// rest is the part of the open span that no finished file covers.
	rest    Span
	writer  *sstable.Writer
	lastKey []byte
	written int
}

// Stage returns an empty Staged, which the caller must Discard in the end.
func (e *Engine) Stage() *Staged { return &Staged{engine: e} }

// Replace opens span: its contents will be the keys that Set adds next. No two
// spans may overlap.
func (s *Staged) Replace(span Span) error {
	if err := s.finishFile(s.rest.End); err != nil || span.Empty() {
		return err
	}
	s.rest, s.lastKey = span, s.lastKey[:0]
	return s.startFile()
}

// Set adds a key to the open span. Keys must ascend.
func (s *Staged) Set(key, value []byte) error {
	if s.writer == nil || !s.rest.Contains(key) || bytes.Compare(key, s.lastKey) <= 0 {
		return ErrOutOfPlace
	}
	if s.written >= stagedFileBytes {
		if err := s.finishFile(key); err != nil {
			return err
		}
		s.rest.Start = bytes.Clone(key)
		if err := s.startFile(); err != nil {
			return err
		}
	}
	s.lastKey = append(s.lastKey[:0], key...)
	s.written += len(key) + len(value)
	return s.writer.Set(key, value)
}

// Flush closes the open span and makes its files durable, so that Ingest has
// little left to do.
func (s *Staged) Flush() error { return s.finishFile(s.rest.End) }

// Ingest replaces the spans' contents, atomically and durably.
func (s *Staged) Ingest() error {
	if err := s.Flush(); err != nil {
		return err
	}
	// Ingested files can bypass the write-ahead log. Without this sync they
	// could survive a crash that loses an earlier commit.
	if err := s.engine.Sync(); err != nil {
		return err
	}
	if err := s.engine.gated(func() error { return s.engine.db.Ingest(context.Background(), s.paths) }); err != nil {
		return err
	}
	s.paths = nil
	return nil
}

// Discard removes whatever has not been ingested.
func (s *Staged) Discard() {
	// What cannot be removed now goes when the engine is next opened.
	if s.writer != nil {
		_ = s.writer.Close()
	}
	for _, path := range s.paths {
		_ = s.engine.staging.fs.Remove(path)
	}
	s.writer, s.paths = nil, nil
}

func (s *Staged) startFile() error {
	area := s.engine.staging
	path := area.fs.PathJoin(area.dir, fmt.Sprintf("%d.sst", area.files.Add(1)))
	file, err := area.fs.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	options := s.engine.options.MakeWriterOptions(0, s.engine.db.TableFormat())
	s.writer = sstable.NewWriter(objstorageprovider.NewFileWritable(file), options)
	s.paths, s.written = append(s.paths, path), 0
	return nil
}

// finishFile makes the open file delete whatever the engine holds up to end.
// The keys in the file are as new as that deletion, so they survive it.
func (s *Staged) finishFile(end []byte) error {
	writer := s.writer
	if writer == nil {
		return nil
	}
	s.writer = nil
	return errors.Join(writer.DeleteRange(s.rest.Start, end), writer.Close())
}
