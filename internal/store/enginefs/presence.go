package enginefs

import (
	"maps"
	"slices"
	"sync"
)

// presence holds the names of the files that Pebble has in its directory. A name is added after
// its file is created, and taken out before its file is removed.
type presence struct {
	mu    sync.Mutex
	names map[string]struct{}
}

func (p *presence) add(name string) {
	if kindOf(name) == otherFile {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.names == nil {
		p.names = map[string]struct{}{}
	}
	p.names[name] = struct{}{}
}

func (p *presence) remove(name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.names, name)
}

func (p *presence) has(name string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, has := p.names[name]
	return has
}

func (p *presence) all() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Keys(p.names))
}

// HasTables reports whether the directory holds sstables, and so has been in use.
func (f *FS) HasTables() bool {
	return slices.ContainsFunc(f.present.all(), func(name string) bool { return kindOf(name) == tableFile })
}

// CheckPresent records a failure if another program has deleted one of Pebble's files. Pebble
// keeps its files open, so it would not notice before its next start.
func (f *FS) CheckPresent() {
	expected := f.present.all()
	// If the directory cannot be listed, each file is looked up instead.
	listed, _ := f.FS.List(f.dir)
	slices.Sort(listed)
	for _, name := range expected {
		if _, found := slices.BinarySearch(listed, name); found {
			continue
		}
		_, err := f.Stat(f.PathJoin(f.dir, name))
		// Pebble may have removed the file meanwhile.
		if err != nil && f.present.has(name) {
			f.guard(func() error { return err })
		}
	}
}
