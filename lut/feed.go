package lut

import (
	"context"
	"sync"
	"sync/atomic"
)

// keptDeltaBytes bounds the deltas that a Feed keeps. A host that needs an
// older delta fetches the whole table.
const keptDeltaBytes = 4 << 20

// Feed holds a host's newest table, and the deltas that led to it. Its table's
// version only rises.
type Feed struct {
	table atomic.Pointer[Table]

	mu         sync.Mutex
	deltas     []*Delta // consecutive, ending at the table's version
	deltaBytes int
	changed    chan struct{} // closed and replaced at each change
}

// NewFeed returns a Feed that starts at table.
func NewFeed(table *Table) *Feed {
	f := &Feed{changed: make(chan struct{})}
	f.table.Store(table)
	return f
}

// Table returns the newest table.
func (f *Feed) Table() *Table { return f.table.Load() }

// Apply takes a delta. It ignores a delta that it already has, and returns an
// error for a delta that would skip a version.
func (f *Feed) Apply(d *Delta) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if d.Head.Version <= f.Table().Version {
		return nil
	}
	next, err := f.Table().Apply(d)
	if err != nil {
		return err
	}
	f.deltas = append(f.deltas, d)
	f.deltaBytes += d.size()
	for f.deltaBytes > keptDeltaBytes {
		f.deltaBytes -= f.deltas[0].size()
		f.deltas[0] = nil // lets the delta be freed
		f.deltas = f.deltas[1:]
	}
	f.publish(next)
	return nil
}

// Replace takes a whole table, if it is newer.
func (f *Feed) Replace(table *Table) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if table.Version > f.Table().Version {
		f.deltas = nil
		f.deltaBytes = 0
		f.publish(table)
	}
}

func (f *Feed) publish(table *Table) {
	f.table.Store(table)
	close(f.changed)
	f.changed = make(chan struct{})
}

// Since returns the deltas after a version, or false if it lacks some of them.
func (f *Feed) Since(version uint64) ([]*Delta, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if version >= f.Table().Version {
		return nil, true
	}
	missing := f.Table().Version - version
	if missing > uint64(len(f.deltas)) {
		return nil, false
	}
	return append([]*Delta(nil), f.deltas[uint64(len(f.deltas))-missing:]...), true
}

// Wait returns the first table that it sees for which done is true, or the
// newest with the context's error.
func (f *Feed) Wait(ctx context.Context, done func(*Table) bool) (*Table, error) {
	for {
		f.mu.Lock()
		table := f.Table()
		changed := f.changed
		f.mu.Unlock()
		if done(table) {
			return table, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return table, ctx.Err()
		}
	}
}

// WaitFor waits for a table of at least a version.
func (f *Feed) WaitFor(ctx context.Context, version uint64) (*Table, error) {
	return f.Wait(ctx, func(t *Table) bool { return t.Version >= version })
}
