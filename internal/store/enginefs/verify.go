package enginefs

import (
	"fmt"
	"hash/crc32"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// DamageError says that a file does not hold what was written to it.
type DamageError struct {
	Path  string
	Cause error
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged (%v): keep the directory, and if other hosts have replicas, "+
		"remove this host and join a new one, or else restore a backup", e.Path, e.Cause)
}

// Open verifies a log or a manifest before Pebble reads it. Pebble reads those only while it
// opens its directory, and reads them all before it changes any.
func (f *FS) Open(path string, options ...vfs.OpenOption) (vfs.File, error) {
	kind := kindOf(f.PathBase(path))
	if kind == logFile || kind == manifestFile {
		f.lastRead.Store(&path)
		if err := f.verify(path); err != nil {
			return nil, err
		}
	}
	file, err := f.FS.Open(path, options...)
	if err == nil && kind == tableFile {
		return largeBlockReader{File: file, fs: f, path: path}, nil
	}
	return file, err
}

// LastRead returns the path of the log or manifest that Pebble opened last, or "". Pebble's own
// errors about those files do not name them.
func (f *FS) LastRead() string {
	if path := f.lastRead.Load(); path != nil {
		return *path
	}
	return ""
}

// ReadVerified returns the contents of an append-only file, unless what was synced of it has changed.
func (f *FS) ReadVerified(path string) ([]byte, error) {
	contents, err := readFile(f.FS, path)
	if err != nil {
		return nil, err
	}
	end := f.ends.of(f.PathBase(path))
	if int64(len(contents)) < end.bytes {
		return nil, &DamageError{Path: path, Cause: fmt.Errorf("%d bytes of it were synced, and %d are left", end.bytes, len(contents))}
	}
	if crc32.Checksum(contents[:end.bytes], castagnoli) != end.checksum {
		return nil, &DamageError{Path: path, Cause: fmt.Errorf("the %d bytes of it that were synced have changed", end.bytes)}
	}
	return contents, nil
}

func (f *FS) verify(path string) error {
	contents, err := f.ReadVerified(path)
	if err != nil {
		return err
	}
	// More may have been synced than the record says: it is old after a loss of power, and
	// missing after a run of the first release.
	offset, damaged := newChunks(f.PathBase(path), contents).findDamage()
	if damaged {
		return &DamageError{Path: path, Cause: fmt.Errorf("the chunk at byte %d is not as it was written", offset)}
	}
	return nil
}
