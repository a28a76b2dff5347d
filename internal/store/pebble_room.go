package store

import (
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	leastReserveBytes = 16 << 20
	// A compaction needs room for its output, which is at most all that the engine
	// holds, and at most about so many memtables.
	compactionMemTables = 64
)

// room keeps the engine from ever finding its disk full. An engine on a full disk could neither read
// nor delete its way out, because even a delete is a write, and space comes back only by compaction.
//
// So room reports the disk as full while a reserve is still free, and the host stops taking writes
// that add data. It also holds as much again in a ballast file. If another program takes the reserve,
// the ballast is removed, and the engine has space to go on.
type room struct {
	fs           vfs.FS
	dir, ballast string
	// reserve is zero on a file system that does not tell its size.
	reserve int64
	// compactionBytes is the most that is kept free for a compaction.
	compactionBytes int64

	// mu is held to make or remove the ballast.
	mu sync.Mutex
}

// newRoom also returns the size of a memtable, which the reserve must be able to
// take several times over.
func newRoom(fs vfs.FS, dir string, cacheBytes int64) (_ *room, memTableBytes int64) {
	r := &room{fs: fs, dir: dir, ballast: fs.PathJoin(dir, "ballast")}
	memTableBytes = min(cacheBytes/8, 64<<20)
	if usage, err := fs.GetDiskUsage(dir); err == nil {
		total := int64(usage.TotalBytes)
		memTableBytes = max(min(memTableBytes, total/128), 256<<10)
		r.reserve = min(max(4*memTableBytes, leastReserveBytes), total/8)
		r.compactionBytes = min(compactionMemTables*memTableBytes, total/4)
	}
	r.dropHollowBallast()
	return r, memTableBytes
}

// dropHollowBallast removes a ballast that holds less than the reserve, so that it is made
// again. Its space lies beyond its end, and so a copy of it holds none.
func (r *room) dropHollowBallast() {
	info, err := r.fs.Stat(r.ballast)
	if err != nil {
		return
	}
	if bytes, known := allocatedBytes(info); known && bytes < r.reserve {
		r.dropBallast()
	}
}

func (r *room) dropBallast() {
	r.mu.Lock()
	defer r.mu.Unlock()
	_ = r.fs.Remove(r.ballast) // It may be gone already.
}

// full looks at the disk, and reports whether nothing should be added to it.
func (e *pebbleEngine) full() bool {
	r := e.room
	usage, err := r.fs.GetDiskUsage(r.dir)
	if err != nil {
		return false
	}
	free := int64(usage.AvailBytes)
	needed := r.reserve
	if free < r.reserve+r.compactionBytes {
		needed = max(needed, min(int64(e.db.Metrics().Table.Local.LiveSize), r.compactionBytes))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, err := r.fs.Stat(r.ballast); err == nil {
		return free < needed
	}
	if free < needed+r.reserve {
		return true
	}
	// A file system that cannot set space aside does without.
	if file, err := r.fs.Create(r.ballast, vfs.WriteCategoryUnspecified); err == nil {
		_ = errors.Join(file.Preallocate(0, r.reserve), file.Close())
	}
	return false
}
