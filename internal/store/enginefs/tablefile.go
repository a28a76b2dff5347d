package enginefs

import (
	"bufio"
	"errors"
	"os"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// tableWriteBytes is the unit in which sstables are written. Pebble makes two
// unaligned calls for each block, which cost the kernel more than the copying does.
const tableWriteBytes = 256 << 10

// failedRetryPause keeps Pebble from taking a whole core, in a program that lives on after its
// host has failed. Pebble tries a failed flush again at once.
const failedRetryPause = 10 * time.Millisecond

var tableBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, tableWriteBytes) }}

func (f *FS) createTable(path string, create func() (vfs.File, error)) (vfs.File, error) {
	if f.Failure() != nil {
		time.Sleep(failedRetryPause)
	}
	f.Writes.Begin()
	file, err := create()
	f.Writes.End()
	if err != nil {
		return nil, err
	}
	f.noteCreated(path)
	file = countedFile{File: file, writes: &f.Writes}
	buffer, _ := tableBuffers.Get().(*bufio.Writer)
	buffer.Reset(file)
	return &bufferedTable{File: file, buffer: buffer}, nil
}

// countedFile counts its calls that wait for the disk.
type countedFile struct {
	vfs.File
	writes *Progress
}

func (f countedFile) Write(b []byte) (int, error) {
	f.writes.Begin()
	defer f.writes.End()
	return f.File.Write(b)
}

func (f countedFile) SyncTo(length int64) (fullSync bool, err error) {
	f.writes.Begin()
	defer f.writes.End()
	return f.File.SyncTo(length)
}

func (f countedFile) Sync() error     { return f.count(f.File.Sync) }
func (f countedFile) SyncData() error { return f.count(f.File.SyncData) }

func (f countedFile) count(sync func() error) error {
	f.writes.Begin()
	defer f.writes.End()
	return sync()
}

// bufferedTable is an sstable, which is written from start to end, and not read until it is closed.
type bufferedTable struct {
	vfs.File
	// buffer is nil once the file is closed, and failure is then how that went.
	buffer  *bufio.Writer
	failure error
}

func (f *bufferedTable) Sync() error     { return f.flushed(f.File.Sync) }
func (f *bufferedTable) SyncData() error { return f.flushed(f.File.SyncData) }

func (f *bufferedTable) Write(b []byte) (int, error) {
	if f.buffer == nil {
		return 0, os.ErrClosed
	}
	return f.buffer.Write(b)
}

// SyncTo is only a hint, and leaves out what is in the buffer.
func (f *bufferedTable) SyncTo(length int64) (fullSync bool, err error) {
	_, err = f.File.SyncTo(length)
	return false, err
}

// flushed closes a file that cannot be written. Pebble does not once a sync has
// failed, and the file would hold its space on a full disk.
func (f *bufferedTable) flushed(sync func() error) error {
	if f.buffer == nil {
		return f.failure
	}
	if f.buffer.Flush() != nil {
		return f.Close()
	}
	return sync()
}

func (f *bufferedTable) Close() error {
	if f.buffer != nil {
		f.failure = errors.Join(f.buffer.Flush(), f.File.Close())
		f.buffer.Reset(nil)
		tableBuffers.Put(f.buffer)
		f.buffer = nil
	}
	return f.failure
}
