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

// pebbleStager gathers what is staged in sstables on disk, so it can take any amount.
type pebbleStager struct {
	engine *pebbleEngine
	paths  []string
	// rest is the part of the open span that no finished file covers.
	rest    Span
	writer  *sstable.Writer
	written int
}

func (e *pebbleEngine) stage() stager { return &pebbleStager{engine: e} }

func (s *pebbleStager) begin(span Span) error {
	s.rest = span
	return s.startFile()
}

func (s *pebbleStager) set(key, value []byte) error {
	if s.written >= stagedFileBytes {
		if err := s.finishFile(key); err != nil {
			return err
		}
		s.rest.Start = bytes.Clone(key)
		if err := s.startFile(); err != nil {
			return err
		}
	}
	s.written += len(key) + len(value)
	return s.writer.Set(key, value)
}

func (s *pebbleStager) finish() error { return s.finishFile(s.rest.End) }

func (s *pebbleStager) ingest() error {
	// Ingested files can bypass the write-ahead log. Without this sync they
	// could survive a crash that loses an earlier commit.
	if err := s.engine.sync(); err != nil {
		return err
	}
	changing := s.engine.rows.beginChangeOfAll(0)
	defer s.engine.rows.endChanges(changing)
	if err := s.engine.gated(func() error { return s.engine.db.Ingest(context.Background(), s.paths) }); err != nil {
		return err
	}
	s.paths = nil
	return s.engine.files.Failure()
}

func (s *pebbleStager) discard() {
	// What cannot be removed now goes when the engine is next opened.
	if s.writer != nil {
		_ = s.writer.Close()
	}
	for _, path := range s.paths {
		_ = s.engine.staging.fs.Remove(path)
	}
	s.writer = nil
	s.paths = nil
}

func (s *pebbleStager) startFile() error {
	area := s.engine.staging
	path := area.fs.PathJoin(area.dir, fmt.Sprintf("%d.sst", area.files.Add(1)))
	file, err := area.fs.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	options := s.engine.options.MakeWriterOptions(0, s.engine.db.TableFormat())
	s.writer = sstable.NewWriter(objstorageprovider.NewFileWritable(file), options)
	s.paths = append(s.paths, path)
	s.written = 0
	return nil
}

// finishFile makes the open file delete whatever the engine holds up to end.
// The keys in the file are as new as that deletion, so they survive it.
func (s *pebbleStager) finishFile(end []byte) error {
	writer := s.writer
	if writer == nil {
		return nil
	}
	s.writer = nil
	return errors.Join(writer.DeleteRange(s.rest.Start, end), writer.Close())
}
