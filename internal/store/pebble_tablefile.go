package store

import (
	"bufio"
	"errors"
	"os"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// tableWriteBytes is the unit in which sstables are written. Pebble makes two
// unaligned calls for each block, which cost the kernel more than the copying does.
const tableWriteBytes = 256 << 10

var tableBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, tableWriteBytes) }}

// tableFS buffers the writing of sstables.
type tableFS struct{ vfs.FS }

func (fs tableFS) Unwrap() vfs.FS { return fs.FS }

func (fs tableFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.Create(name, category)
	if err != nil || !strings.HasSuffix(name, ".sst") {
		return file, err
	}
	buffer, _ := tableBuffers.Get().(*bufio.Writer)
	buffer.Reset(file)
	return &tableFile{File: file, buffer: buffer}, nil
}

// tableFile is written from start to end, and not read until it is closed.
type tableFile struct {
	vfs.File
	// buffer is nil once the file is closed, and failure is then how that went.
	buffer  *bufio.Writer
	failure error
}

func (f *tableFile) Sync() error     { return f.flushed(f.File.Sync) }
func (f *tableFile) SyncData() error { return f.flushed(f.File.SyncData) }

func (f *tableFile) Write(b []byte) (int, error) {
	if f.buffer == nil {
		return 0, os.ErrClosed
	}
	return f.buffer.Write(b)
}

// SyncTo is only a hint, and leaves out what is in the buffer.
func (f *tableFile) SyncTo(length int64) (fullSync bool, err error) {
	_, err = f.File.SyncTo(length)
	return false, err
}

// flushed closes a file that cannot be written. Pebble does not once a sync has
// failed, and the file would hold its space on a full disk.
func (f *tableFile) flushed(sync func() error) error {
	if f.buffer == nil {
		return f.failure
	}
	if f.buffer.Flush() != nil {
		return f.Close()
	}
	return sync()
}

func (f *tableFile) Close() error {
	if f.buffer != nil {
		f.failure = errors.Join(f.buffer.Flush(), f.File.Close())
		f.buffer.Reset(nil)
		tableBuffers.Put(f.buffer)
		f.buffer = nil
	}
	return f.failure
}
