package sim

import (
	"io/fs"
	"path"
	"strings"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A ledger counts the space that one mount's files take, so that neither a
// write nor a question about free space has to walk the file system. A file's
// space is free once its last name is gone, even if it is still open.
type ledger struct {
	mu            sync.Mutex
	capacityBytes int64 // zero is unlimited
	takenBytes    int64
	extents       map[string]*extent // by absolute path
}

// An extent is the space of one file, written or set aside.
type extent struct {
	bytes int64
	links int
}

func absolute(name string) string { return path.Join("/", name) }

// open returns the extent of a file, which is empty if the file is new.
func (l *ledger) open(name string) *extent {
	l.mu.Lock()
	defer l.mu.Unlock()
	name = absolute(name)
	if l.extents[name] == nil {
		l.extents[name] = &extent{links: 1}
	}
	return l.extents[name]
}

// grow makes e hold at least bytes, or leaves it as it was.
func (l *ledger) grow(e *extent, bytes int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	more := bytes - e.bytes
	if more <= 0 || e.links == 0 {
		return nil
	}
	if l.capacityBytes > 0 && l.takenBytes+more > l.capacityBytes {
		return syscall.ENOSPC
	}
	e.bytes, l.takenBytes = bytes, l.takenBytes+more
	return nil
}

func (l *ledger) link(oldName, newName string) {
	e := l.open(oldName)
	l.mu.Lock()
	defer l.mu.Unlock()
	e.links++
	l.extents[absolute(newName)] = e
}

// remove forgets a file, or a directory with all in it.
func (l *ledger) remove(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.drop(l.take(name))
}

func (l *ledger) rename(oldName, newName string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	moved := l.take(oldName)
	l.drop(l.take(newName))
	for rest, e := range moved {
		l.extents[absolute(newName)+rest] = e
	}
}

// take unlists the extents at or under name, and returns them by the rest of
// their paths.
func (l *ledger) take(name string) map[string]*extent {
	name, taken := absolute(name), make(map[string]*extent)
	for full, e := range l.extents {
		if rest, ok := strings.CutPrefix(full, name); ok && (rest == "" || rest[0] == '/') {
			taken[rest] = e
			delete(l.extents, full)
		}
	}
	return taken
}

func (l *ledger) drop(extents map[string]*extent) {
	for _, e := range extents {
		if e.links--; e.links == 0 {
			l.takenBytes -= e.bytes
		}
	}
}

// afterCrash returns the ledger of what a crash has left in memory. A file that
// survives keeps all the space that it had.
func (l *ledger) afterCrash(memory *vfs.MemFS) *ledger {
	l.mu.Lock()
	defer l.mu.Unlock()
	next := &ledger{capacityBytes: l.capacityBytes, extents: make(map[string]*extent)}
	eachFile(memory, "/", func(name string, bytes int64) {
		if old := l.extents[name]; old != nil {
			bytes = max(bytes, old.bytes)
		}
		next.extents[name] = &extent{bytes: bytes, links: 1}
		next.takenBytes += bytes
	})
	return next
}

func (l *ledger) setCapacity(bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.capacityBytes = bytes
}

func (l *ledger) usage() (vfs.DiskUsage, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.capacityBytes == 0 {
		return vfs.DiskUsage{}, vfs.ErrUnsupported
	}
	return vfs.DiskUsage{
		TotalBytes: uint64(l.capacityBytes),
		UsedBytes:  uint64(l.takenBytes),
		AvailBytes: uint64(max(l.capacityBytes-l.takenBytes, 0)),
	}, nil
}

// A meteredFile is open for writing, and takes space before it writes. A write
// that does not fit writes nothing.
type meteredFile struct {
	vfs.File
	name   string
	mount  *mount
	extent *extent
	offset int64
}

func (f *meteredFile) Read(data []byte) (int, error) {
	count, err := f.File.Read(data)
	f.offset += int64(count)
	return count, err
}

func (f *meteredFile) Write(data []byte) (int, error) {
	if err := f.Preallocate(f.offset, int64(len(data))); err != nil {
		return 0, err
	}
	count, err := f.File.Write(data)
	f.offset += int64(count)
	return count, err
}

func (f *meteredFile) WriteAt(data []byte, offset int64) (int, error) {
	if err := f.Preallocate(offset, int64(len(data))); err != nil {
		return 0, err
	}
	return f.File.WriteAt(data, offset)
}

func (f *meteredFile) Sync() error {
	f.mount.step()
	return f.File.Sync()
}

func (f *meteredFile) SyncData() error { return f.Sync() }

func (f *meteredFile) Preallocate(offset, length int64) error {
	if err := f.mount.ledger.grow(f.extent, offset+length); err != nil {
		return &fs.PathError{Op: "write", Path: f.name, Err: err}
	}
	return nil
}
