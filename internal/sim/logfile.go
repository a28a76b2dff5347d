package sim

import (
	"fmt"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A logFile is an open write-ahead log, whose syncs are counted, can be held
// or failed, and are cheap.
//
// MemFS copies the whole file on each sync, so to pass syncs on would make a
// log's cost quadratic. Instead a sync only marks the log as owing one. While
// it owes, the inner file holds exactly the synced bytes, and later writes wait
// in tail. Whatever could tell the difference calls mount.settle first.
// This assumes that a log is written and synced through one handle at a time.
//
// SyncTo is inherited: on a MemFS it never syncs.
type logFile struct {
	vfs.File
	mount    *mount
	readOnly bool

	tail []byte // guarded by mount.disk.mu
}

// settle makes the syncs that were put off and then the writes that followed.
func (m *mount) settle() {
	for f := range m.owing {
		must(f.File.Sync())
		f.writeTail()
	}
	clear(m.owing)
}

func (f *logFile) writeTail() {
	if len(f.tail) > 0 {
		_, err := f.File.Write(f.tail)
		must(err)
		f.tail = f.tail[:0]
	}
}

// must is for calls on a MemFS file that cannot fail while it is writable.
func must(err error) {
	if err != nil {
		panic(fmt.Sprintf("sim: in-memory log failed: %v", err))
	}
}

func (f *logFile) Write(data []byte) (int, error) {
	f.mount.disk.mu.Lock()
	defer f.mount.disk.mu.Unlock()
	if _, owes := f.mount.owing[f]; !owes || f.readOnly {
		return f.File.Write(data)
	}
	f.tail = append(f.tail, data...)
	return len(data), nil
}

func (f *logFile) Sync() error {
	m, d := f.mount, f.mount.disk
	d.mu.Lock()
	defer d.mu.Unlock()
	for d.holds > 0 && d.current == m {
		d.released.Wait()
	}
	if m.failing {
		return syscall.EIO
	}
	if d.current == m {
		d.syncs++
	}
	f.writeTail()
	m.owing[f] = struct{}{}
	return nil
}

func (f *logFile) SyncData() error { return f.Sync() }

func (f *logFile) Read(data []byte) (int, error) {
	defer f.lockSettled()()
	return f.File.Read(data)
}

func (f *logFile) ReadAt(data []byte, offset int64) (int, error) {
	defer f.lockSettled()()
	return f.File.ReadAt(data, offset)
}

func (f *logFile) WriteAt(data []byte, offset int64) (int, error) {
	defer f.lockSettled()()
	return f.File.WriteAt(data, offset)
}

func (f *logFile) Stat() (vfs.FileInfo, error) {
	defer f.lockSettled()()
	return f.File.Stat()
}

func (f *logFile) Close() error {
	defer f.lockSettled()()
	return f.File.Close()
}

func (f *logFile) lockSettled() (unlock func()) {
	f.mount.disk.mu.Lock()
	f.mount.settle()
	return f.mount.disk.mu.Unlock
}
