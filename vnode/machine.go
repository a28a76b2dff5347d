package vnode

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/locks"
	"github.com/caracal-kv/caracal/vnode/internal/tail"
)

// fullBatchBytes is where a batch takes no more entries. A small entry can write
// much, as an append rewrites its value.
const fullBatchBytes = 4 << 20

const leastTrickle = 64 << 10

var errRetired = kv.ErrNoSchema.Withf("the schema has been dropped")

// machine is the replication.Machine of a vnode.
type machine struct {
	set        *Set
	engine     *store.Engine
	descriptor atomic.Pointer[lut.Descriptor]
	// zero is set in a replica of the zero partition.
	zero  *zero.State
	gaps  gaps
	lanes lanes
	waits waits
	// freed says that records have been deleted since the engine was last made to
	// give their space back.
	freed atomic.Bool
	// indivisible is set while the partition is too large and cannot be split,
	// as when it is one record. Slowing its writes would then be of no use.
	indivisible atomic.Bool

	// mu is held to commit a change and publish its state, and by whoever reads
	// state from outside the group's turn.
	mu    pace.Lock
	state state
	note  note
	locks locks.Table
	tail  tail.Tail
	// changed is what watchers wait on, and followedAt when the last came.
	changed    chan struct{}
	followedAt time.Time

	beside *beside

	// incarnation is that of replication.View, and loadedIn the era in which the replica was loaded.
	incarnation, loadedIn uint64
}

func loadMachine(set *Set, engine *store.Engine, log lut.LogID) (*machine, error) {
	m := &machine{set: set, engine: engine, lanes: lanes{cache: set.lanes}}
	if err := m.load(log); err != nil {
		return nil, fmt.Errorf("the vnode of log %d: %w", log, err)
	}
	return m, nil
}

func (m *machine) load(log lut.LogID) error {
	stored, _, err := m.engine.Get(descriptorKey(log))
	if err != nil {
		return err
	}
	d, err := codec.Unmarshal[lut.Descriptor](stored)
	if err != nil {
		return err
	}
	if stored, _, err = m.engine.Get(stateKey(log)); err != nil {
		return err
	}
	if m.state, err = decodeState(stored); err != nil {
		return err
	}
	if m.state.beside() {
		if stored, _, err = m.engine.Get(noteKey(log)); err == nil {
			m.note, err = decodeNote(stored)
		}
		if m.incarnation, m.loadedIn = rand.Uint64(), m.state.era.Number; err != nil {
			return err
		}
	}
	if m.locks, err = locks.Load(m.engine.Reader, d.Range); err != nil {
		return err
	}
	m.tail, m.followedAt = tail.Tail{}, time.Now()
	m.tail.Floor.Raise(m.state.clock)
	m.wakeWatchers()
	m.publish(&d)
	m.gaps.known = nil
	m.lanes.forget()
	if log == lut.ZeroLog {
		if m.zero, err = zero.Load(m.engine.Reader); err != nil {
			return err
		}
		m.set.feed.Replace(m.zero.Table())
	}
	return nil
}

func (m *machine) publish(d *lut.Descriptor) {
	if m.descriptor.Swap(d) != d {
		m.set.views.Add(1)
	}
}

// Descriptor implements replication.Machine.
func (m *machine) Descriptor() *lut.Descriptor { return m.descriptor.Load() }

// Applied implements replication.Machine.
func (m *machine) Applied() replication.Position { return m.state.applied }

// current returns the state, from any goroutine.
func (m *machine) current() state {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.state
	s.size = m.size()
	return s
}

func (m *machine) currentLocks() locks.Table {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.locks
}

func (m *machine) currentNote() note {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.note
}

// size is the partition's, or beside the log this replica's own.
func (m *machine) size() size {
	if m.state.beside() {
		return size{bytes: m.note.bytes, rough: !m.note.tidy}
	}
	return m.state.size
}

// Apply implements replication.Machine.
func (m *machine) Apply(entries []replication.Entry) (count int, err error) {
	was := m.Descriptor()
	e := evaluation{set: m.set, batch: m.engine.NewBatch(), descriptor: was, state: m.state, note: m.note, locks: m.locks, zero: m.zero, gaps: &m.gaps, lanes: &m.lanes}
	deletes, era := m.gaps.deletes, m.state.era.Number
	defer e.batch.Discard()
	for ; count < len(entries) && e.descriptor == was && e.state.era.Number == era && !e.checkpoint && e.batch.Size() < fullBatchBytes; count++ {
		if err := e.apply(&entries[count]); err != nil {
			return 0, fmt.Errorf("applying entry %d: %w", entries[count].Index, err)
		}
	}
	if e.batch.Set(stateKey(was.Log), e.state.encode()); e.descriptor != was {
		e.batch.Set(descriptorKey(was.Log), codec.Marshal(e.descriptor))
	}
	if e.state.era.Number != era {
		e.enterEra()
	}
	if err := m.commit(&e); err != nil {
		return 0, err
	}
	if m.gaps.deletes != deletes {
		m.freed.Store(true)
	}
	return count, m.announce(&e)
}

// commit makes an evaluation's batch and its state visible at one moment.
func (m *machine) commit(e *evaluation) (err error) {
	had := m.Descriptor().Range
	if !e.descriptor.Range.Equal(had) {
		if e.locks, err = locks.Load(e.batch.Reader, e.descriptor.Range); err != nil {
			return err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := e.batch.Commit(); err != nil {
		return err
	}
	if m.locks.Empty() && !e.locks.Empty() {
		m.set.transacting.add(e.descriptor.Log)
	}
	if e.state.watch.last != m.state.watch.last {
		m.followedAt = time.Now()
	}
	m.state, m.note, m.locks = e.state, e.note, e.locks
	if m.tail.Floor.Raise(e.unrecorded); len(e.changes) > 0 {
		m.tail.Add(m.set.tails, had, e.changes, e.state.clock)
	}
	if e.born != nil {
		e.bornTail = m.tail.Fork()
	}
	if len(e.absorbed) > 0 {
		m.incarnation = rand.Uint64()
		m.tail = m.tail.Join(had, &e.absorbedTail, e.absorbed[0].Descriptor().Range)
	}
	m.publish(e.descriptor)
	m.wakeWatchers()
	return nil
}

// announce tells the rest of the host what a committed evaluation has done.
func (m *machine) announce(e *evaluation) error {
	for _, delta := range e.deltas {
		if m.set.feed.Apply(delta) != nil {
			m.set.feed.Replace(m.zero.Table())
		}
	}
	if m.waits.free(e.unlocked); e.checkpoint {
		m.set.checkpoints.keep(m)
	}
	if e.planned {
		signal(m.set.planned)
	}
	if e.led && e.state.bytes > m.set.feed.Table().Settings.SplitBytes {
		m.set.noteGrown(e.descriptor.Log)
	}
	return m.set.restructure(&e.restructuring)
}

// Room implements replication.Machine.
func (m *machine) Room() (bytes, bytesPerSecond int64) {
	table := m.set.feed.Table()
	if table.Paused || m.zero != nil || m.indivisible.Load() {
		return math.MaxInt64, 0
	}
	// From here the trickle takes half a minute to reach twice the limit. It never
	// stops, as no split can be recorded while the zero partition is down.
	limit := table.Settings.SplitBytes
	return limit*3/2 - m.size().bytes, max(limit/64, leastTrickle)
}

// Read implements replication.Machine.
func (m *machine) Read(call replication.Call, now int64) (finished bool, err error) {
	o, d := call.Op(), m.Descriptor()
	if failure := cmp.Or(refuse(o, d, &m.state), replication.Refuse(o, kv.Raft, op.Traits{})); failure != nil {
		call.Finish(op.Failed(failure))
		return true, nil
	}
	finished = true
	p, _ := pages.Get().(*page)
	defer p.release()
	r := reading{from: m.engine.Reader, locks: &m.locks, now: now, page: p, gaps: &m.gaps, expired: func([]byte, *record) bool {
		finished = false
		return false
	}}
	var result op.Result
	switch o.Kind {
	case op.ZeroQuery:
		result, err = m.zero.Query(r.from, o.Value)
	case op.ReadOnlyTxn, op.ValidatingRead:
		result, err = r.look(o, d.Range, &m.state)
	case op.Scan:
		result, err = r.scan(o, d.Range)
	default:
		result, err = r.get(o)
	}
	if finished && err == nil {
		call.Finish(result)
	}
	return finished, err
}

// refuse says why a partition cannot evaluate an operation at all.
func refuse(o *op.Op, d *lut.Descriptor, s *state) *kv.Error {
	switch forZero := o.Kind == op.ZeroCommand || o.Kind == op.ZeroQuery; {
	case !d.Range.Contains(o.RoutingKey()):
		return op.ErrMisrouted
	case o.Kind == op.Reconfigure:
		return nil
	case s.guard.Frozen():
		return plan.ErrFrozen
	case forZero != (d.Log == lut.ZeroLog) && o.Kind != op.Sweep && o.Kind != op.Checkpoint:
		return kv.ErrInvalid.Withf("this partition does not take operation %d", o.Kind)
	case s.retired && o.Kind != op.Retire:
		return errRetired
	default:
		return nil
	}
}

// Capture implements replication.Machine.
func (m *machine) Capture() *replication.Snapshot {
	d := m.Descriptor()
	spans := dataSpans(d.Range)
	if m.state.beside() {
		spans = spans[:1] // its queue is its own
	}
	return &replication.Snapshot{
		SnapshotHeader: replication.SnapshotHeader{Descriptor: *d, Applied: m.state.applied, State: m.state.encode()},
		Data:           m.engine.Snapshot(),
		Spans:          spans,
	}
}

// Restore implements replication.Machine.
func (m *machine) Restore(header *replication.SnapshotHeader, staged *store.Staged) error {
	d := &header.Descriptor
	// The image may come from after splits and merges that this replica has not
	// seen. The vnodes that it has absorbed go, and so does what it has given up.
	absorbed := slices.DeleteFunc(m.set.Within(d.Range), func(v *Vnode) bool { return v.machine == m })
	stale := kv.Range{Start: d.Range.End, End: m.Descriptor().Range.End}
	for _, v := range absorbed {
		v.group.Stop()
		m.set.log.Debug("an image took the place of a merged replica", "log", d.Log)
		stale.End = v.Descriptor().Range.End
		if err := stageAbsorbed(staged, v.Descriptor().Log); err != nil {
			return err
		}
	}
	for _, span := range dataSpans(stale) {
		if err := staged.Replace(span); err != nil {
			return err
		}
	}
	if err := stageState(staged, header); err != nil {
		return err
	}
	if m.state.beside() {
		if err := m.stageNote(staged, header, absorbed); err != nil {
			return err
		}
	}
	m.mu.Lock()
	err := staged.Ingest()
	if err == nil {
		err = m.load(d.Log)
	}
	m.mu.Unlock()
	if err != nil {
		return err
	}
	m.set.transacting.add(d.Log)
	return m.set.restructure(&restructuring{absorbed: absorbed})
}
