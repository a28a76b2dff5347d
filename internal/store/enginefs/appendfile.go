package enginefs

import (
	"hash/crc32"
	"io/fs"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// appendFile is a log, a segment, a manifest or a marker: a file that is written from its start, by one
// goroutine at a time, and whose failures are kept from Pebble.
type appendFile struct {
	vfs.File
	fs   *FS
	path string
	// written describes all that has been written.
	written syncedEnd
	// identity is the file as it was created. It is nil on a file system in memory.
	identity os.FileInfo
}

func (f *FS) createAppendFile(path string, create func() (vfs.File, error)) vfs.File {
	file := &appendFile{fs: f, path: path, written: syncedEnd{name: f.PathBase(path)}}
	created := f.guard(func() (err error) {
		file.File, err = create()
		if err == nil && file.Fd() != vfs.InvalidFd {
			file.identity, err = os.Stat(path)
		}
		return err
	})
	if created {
		f.noteCreated(path)
	}
	if file.File == nil {
		file.File = vfs.NewMemFile(nil) // Nothing is written after a failure, so any file will do.
	}
	return file
}

func (a *appendFile) Write(data []byte) (int, error) {
	a.written.bytes += int64(len(data))
	a.written.checksum = crc32.Update(a.written.checksum, castagnoli, data)
	a.fs.guard(func() error {
		_, err := a.File.Write(data)
		return err
	})
	return len(data), nil
}

func (a *appendFile) Sync() error     { return a.syncBy(a.File.Sync) }
func (a *appendFile) SyncData() error { return a.syncBy(a.File.SyncData) }

func (a *appendFile) syncBy(sync func() error) error {
	a.fs.guard(func() error {
		if err := sync(); err != nil {
			return err
		}
		if err := a.checkInPlace(); err != nil {
			return err
		}
		return a.fs.ends.record(a.written)
	})
	return nil
}

// checkInPlace fails if the file's path no longer leads to it. A file that has been deleted
// takes writes and syncs as before, and is gone when it is closed.
func (a *appendFile) checkInPlace() error {
	if a.identity == nil {
		return nil
	}
	found, err := os.Stat(a.path)
	if err == nil && !os.SameFile(found, a.identity) {
		return &fs.PathError{Op: "another file has replaced", Path: a.path, Err: fs.ErrNotExist}
	}
	return err
}

func (a *appendFile) Close() error {
	err := a.File.Close()
	a.fs.guard(func() error { return err })
	return nil
}
