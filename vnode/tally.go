package vnode

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// tally answers the host's questions about all its vnodes: their totals, and which need attention.
//
// Goal. A periodic task costs what has changed since it last ran. An idle vnode costs nothing.
//
// Invariant. A vnode whose state, leader or place in the table differs from what the tally has counted
// is in notices.changed, or in the diff between the tally's table and the host's. A vnode first changes
// and then gives notice, and the tally first clears the notice and then reads. So no change is missed.
//
// Steps. Each question begins with refresh, which takes the notices and the diff. For each vnode that
// they name, it subtracts what it had counted, and counts the vnode again. It also passes the vnode on
// to the background tasks (visits.go).
//
// A simpler design fails: tasks that each look at every vnode every second or two take over a
// tenth of a core at 100,000 vnodes. Nor can a vnode update the totals itself as it commits: every write
// would take a lock that the whole host shares.
type tally struct {
	host  *shared
	index *index

	// mu is taken before the index's lock and a vnode's. It also guards each Vnode.counted.
	mu           pace.Lock
	table        *lut.Table
	held, listed Totals
	// unlisted has the vnodes that the table does not give this host.
	unlisted vnodeSet
	// reconfiguring has the vnodes that are frozen, or in a joint configuration.
	reconfiguring vnodeSet
	// oversized has at least the vnodes that are over the limit of size, or marked as indivisible.
	oversized vnodeSet
	small     smallVnodes
	// unmaintained has the logs whose vnodes have changed or gone since takeUnmaintained.
	unmaintained logSet
}

// Totals sums up some vnodes of users' schemas.
type Totals struct {
	Vnodes, Leaders int
	Bytes           int64
}

func (t *Totals) add(sign int, leads bool, bytes int64) {
	t.Vnodes += sign
	t.Bytes += int64(sign) * bytes
	if leads {
		t.Leaders += sign
	}
}

func newTally(host *shared, index *index) *tally {
	return &tally{
		host:          host,
		index:         index,
		table:         host.tables.Table(),
		unlisted:      vnodeSet{},
		reconfiguring: vnodeSet{},
		oversized:     vnodeSet{},
	}
}

// refresh must be called with mu held.
func (t *tally) refresh() {
	for _, v := range t.index.removed.take() {
		t.drop(v)
	}
	older := t.table
	t.table = t.host.tables.Table()
	if t.table.Settings.SplitBytes != older.Settings.SplitBytes {
		for _, v := range t.index.All() {
			v.machine.Changed()
		}
	}
	for change := range t.table.Diff(older) {
		if v := t.index.Find(change.ID); v != nil {
			t.count(v, t.lists(v))
		}
	}
	for _, log := range t.host.notices.changed.take() {
		t.unmaintained.add(log)
		v := t.index.withLog(log)
		if v == nil {
			continue
		}
		v.machine.noticeGiven.Store(false)
		listed := v.counted.listed
		if v.counted.descriptor == nil {
			listed = t.lists(v)
		}
		t.count(v, listed)
	}
}

// lists reports whether the table has the vnode's partition, on this host.
func (t *tally) lists(v *Vnode) bool {
	start := v.Descriptor().Range.Start
	p, found := t.table.PartitionOf(start)
	return found && bytes.Equal(p.Range.Start, start) && slices.Contains(t.table.Group(p.Group), t.host.self)
}

func (t *tally) count(v *Vnode, listed bool) {
	before := v.counted
	now := counted{descriptor: v.Descriptor(), bytes: v.Bytes(), sureBytes: v.SureBytes(), leads: v.leads(), listed: listed}
	isNew := before.descriptor == nil
	shrank := !isNew && (now.bytes < before.bytes || now.descriptor != before.descriptor)
	now.shrunk = before.shrunk || shrank
	v.counted = now
	t.addToTotals(&before, -1)
	t.addToTotals(&now, +1)

	t.unlisted.set(v, !listed)
	t.reconfiguring.set(v, now.descriptor.Joint() || v.Guard().Frozen())
	if now.bytes > t.table.Settings.SplitBytes {
		t.oversized[v] = true
	}
	if isNew || shrank {
		t.small.offer(v)
	}
}

func (t *tally) drop(v *Vnode) {
	t.addToTotals(&v.counted, -1)
	v.counted = counted{}
	delete(t.unlisted, v)
	delete(t.reconfiguring, v)
	delete(t.oversized, v)
	delete(t.small.unreported, v)
	t.unmaintained.add(v.Descriptor().Log)
}

func (t *tally) addToTotals(c *counted, sign int) {
	if c.descriptor == nil || c.descriptor.Log == lut.ZeroLog {
		return
	}
	t.held.add(sign, c.leads, c.bytes)
	if c.listed {
		t.listed.add(sign, c.leads, c.sureBytes)
	}
}

// lockFresh takes mu, and refreshes the tally.
func (t *tally) lockFresh() {
	t.mu.Lock()
	t.refresh()
}

// Totals returns the totals of the vnodes that the host holds, by Vnode.Bytes, and of those among them
// that the table gives this host, by Vnode.SureBytes.
func (t *tally) Totals() (held, listed Totals) {
	t.lockFresh()
	defer t.mu.Unlock()
	return t.held, t.listed
}

// Listed returns, in order, the vnodes of users' schemas that the table gives this host.
func (t *tally) Listed() []*Vnode {
	t.lockFresh()
	defer t.mu.Unlock()
	ofUsers := t.index.Within(kv.Range{Start: lut.ZeroRange().End})
	return slices.DeleteFunc(ofUsers, func(v *Vnode) bool { return !v.counted.listed })
}

// Reconfiguring returns, in order, the vnodes that are frozen, or in a joint configuration.
func (t *tally) Reconfiguring() []*Vnode {
	t.lockFresh()
	defer t.mu.Unlock()
	return t.reconfiguring.inOrder()
}

// Oversized returns, in order, the vnodes that are over the limit of size, or marked as indivisible.
func (t *tally) Oversized() []*Vnode {
	t.lockFresh()
	defer t.mu.Unlock()
	for v := range t.oversized {
		t.oversized.set(v, v.counted.bytes > t.table.Settings.SplitBytes || v.machine.indivisible.Load())
	}
	return t.oversized.inOrder()
}

// TakeSmall returns the first keys of at most limit partitions that have come under smallBytes since
// the call that returned cursor. See smallVnodes.
func (t *tally) TakeSmall(cursor uint64, smallBytes int64, limit int) (keys [][]byte, next uint64) {
	t.lockFresh()
	defer t.mu.Unlock()
	if cursor != t.small.cursor || smallBytes != t.small.bytes {
		t.small.restart(smallBytes, t.index.All())
	}
	return t.small.take(limit)
}

func (t *tally) unlistedVnodes() []*Vnode {
	t.lockFresh()
	defer t.mu.Unlock()
	return t.unlisted.inOrder()
}

func (t *tally) takeUnmaintained() []lut.LogID {
	t.lockFresh()
	defer t.mu.Unlock()
	return t.unmaintained.take()
}
