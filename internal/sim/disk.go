package sim

import (
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A Disk is one machine's storage, which outlives its incarnations. It is safe
// for concurrent use.
type Disk struct {
	// mu also guards every mount and logFile of the disk.
	mu       sync.Mutex
	current  *mount
	syncs    int64
	holds    int
	released sync.Cond
}

// NewDisk returns an empty disk.
func NewDisk() *Disk {
	d := &Disk{}
	d.released.L = &d.mu
	d.current = newMount(d, vfs.NewCrashableMem(), &ledger{extents: make(map[string]*extent)})
	return d
}

// FS returns the file system of the running incarnation.
func (d *Disk) FS() vfs.FS {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.current
}

// Crash loses power. Later calls to FS see what was synced, and each unsynced
// 4 KiB block and directory entry with the given chance. Pebble draws in map
// order, so a seed does not fix which ones survive.
//
// The old file system keeps working, detached, so that the old incarnation can
// shut down. Its syncs succeed and save nothing: kill its Node first, or it may
// acknowledge a write that is lost.
func (d *Disk) Crash(keepUnsyncedPercent int, seed uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.current.settle()
	d.current.failing = false
	memory := d.current.memory.CrashClone(vfs.CrashCloneCfg{
		UnsyncedDataPercent: keepUnsyncedPercent,
		RNG:                 rand.New(rand.NewPCG(seed, 0)),
	})
	d.current = newMount(d, memory, d.current.ledger.afterCrash(memory))
	d.released.Broadcast()
}

// Syncs returns how many syncs of write-ahead logs (*.log) have completed, in
// all incarnations. Those on a detached file system do not count.
func (d *Disk) Syncs() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.syncs
}

// HoldSyncs blocks syncs of write-ahead logs until release is called. Holds may
// overlap, and to release one twice is harmless. Crash lets the old
// incarnation's syncs go, but the hold stays for the next.
//
// Pebble keeps a mutex while it syncs a log in order to close it. A goroutine
// that waits for that mutex stops fake time, so do not let a memtable fill or
// flush during a hold.
func (d *Disk) HoldSyncs() (release func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.holds++
	return sync.OnceFunc(func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.holds--
		d.released.Broadcast()
	})
}

// FailSyncs makes syncs of write-ahead logs return syscall.EIO, and save
// nothing, until the next Crash.
func (d *Disk) FailSyncs() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.current.failing = true
}

// SetCapacity gives the disk a size, which GetDiskUsage reports and Crash
// keeps. A write or Preallocate that does not fit fails with syscall.ENOSPC.
// With zero, as at first, there is no limit and GetDiskUsage is unsupported.
func (d *Disk) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.current.ledger.setCapacity(bytes)
}

// Used returns the bytes in all files, synced or not. A file with several links
// counts once for each.
func (d *Disk) Used() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.current.settle()
	var total int64
	eachFile(d.current.memory, "/", func(_ string, bytes int64) { total += bytes })
	return total
}

// Files returns the paths of all files, in order.
func (d *Disk) Files() (paths []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	eachFile(d.current.memory, "/", func(path string, _ int64) { paths = append(paths, path) })
	slices.Sort(paths)
	return paths
}

// eachFile passes over what is removed during the walk.
func eachFile(memory *vfs.MemFS, path string, visit func(path string, bytes int64)) {
	info, err := memory.Stat(path)
	if err != nil {
		return
	}
	if !info.IsDir() {
		visit(path, info.Size())
		return
	}
	names, _ := memory.List(path)
	for _, name := range names {
		eachFile(memory, memory.PathJoin(path, name), visit)
	}
}
