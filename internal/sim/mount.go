package sim

import (
	"io"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A mount is one incarnation's view of a Disk: a MemFS whose write-ahead logs
// are logFiles.
//
// MemFS's Link, Lock and ReuseForWrite take its clone lock for reading twice,
// and deadlock if CrashClone asks for it in between. Here they hold disk.mu,
// which keeps Crash out.
type mount struct {
	vfs.FS
	memory *vfs.MemFS
	disk   *Disk
	ledger *ledger

	// Guarded by disk.mu.
	owing   map[*logFile]struct{} // logs with a sync put off
	failing bool                  // syncs of logs fail
	stall   *stall
}

func newMount(disk *Disk, memory *vfs.MemFS, ledger *ledger) *mount {
	return &mount{FS: memory, memory: memory, disk: disk, ledger: ledger, owing: make(map[*logFile]struct{})}
}

func (m *mount) Unwrap() vfs.FS { return m.memory }

func (m *mount) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	m.step()
	file, err := m.memory.Create(name, category)
	if err == nil {
		m.ledger.remove(name)
	}
	return m.meter(name, file), err
}

func (m *mount) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := m.memory.Open(name, options...)
	if log, ok := m.wrap(name, file).(*logFile); ok {
		log.readOnly = true
		return log, nil
	}
	return file, err
}

func (m *mount) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := m.memory.OpenReadWrite(name, category, options...)
	return m.meter(name, file), err
}

func (m *mount) ReuseForWrite(oldName, newName string, category vfs.DiskWriteCategory) (vfs.File, error) {
	m.step()
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	file, err := m.memory.ReuseForWrite(oldName, newName, category)
	if err == nil {
		m.ledger.rename(oldName, newName)
	}
	return m.meter(newName, file), err
}

func (m *mount) Link(oldName, newName string) error {
	m.step()
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	err := m.memory.Link(oldName, newName)
	if err == nil {
		m.ledger.link(oldName, newName)
	}
	return err
}

func (m *mount) Rename(oldName, newName string) error {
	m.step()
	err := m.memory.Rename(oldName, newName)
	if err == nil {
		m.ledger.rename(oldName, newName)
	}
	return err
}

func (m *mount) Remove(name string) error {
	m.step()
	err := m.memory.Remove(name)
	if err == nil {
		m.ledger.remove(name)
	}
	return err
}

func (m *mount) RemoveAll(name string) error {
	m.step()
	err := m.memory.RemoveAll(name)
	if err == nil {
		m.ledger.remove(name)
	}
	return err
}

func (m *mount) GetDiskUsage(string) (vfs.DiskUsage, error) { return m.ledger.usage() }

func (m *mount) Lock(name string) (io.Closer, error) {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	return m.memory.Lock(name)
}

func (m *mount) Stat(name string) (vfs.FileInfo, error) {
	if isLog(name) {
		m.disk.mu.Lock()
		defer m.disk.mu.Unlock()
		m.settle()
	}
	return m.memory.Stat(name)
}

func (m *mount) wrap(name string, file vfs.File) vfs.File {
	if file == nil || !isLog(name) {
		return file
	}
	return &logFile{File: file, mount: m}
}

// meter is wrap for a file that is open for writing.
func (m *mount) meter(name string, file vfs.File) vfs.File {
	if file == nil {
		return nil
	}
	return &meteredFile{File: m.wrap(name, file), name: name, mount: m, extent: m.ledger.open(name)}
}

func isLog(name string) bool { return strings.HasSuffix(name, ".log") }
