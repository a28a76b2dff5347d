package vnode

import (
	"bytes"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication"
)

// fullBatchBytes is where a batch takes no more entries. A small entry can write
// much, as an append rewrites its value.
const fullBatchBytes = 4 << 20

var errRetired = kv.ErrNoSchema.Withf("the schema has been dropped")

// machine is the replication.Machine of a vnode.
type machine struct {
	engine *store.Engine
	// feed is given the zero partition's deltas.
	feed       *lut.Feed
	descriptor atomic.Pointer[lut.Descriptor]
	// zero is set in a replica of the zero partition.
	zero *zero.State

	// mu is held to commit a change and publish its state, and by whoever reads
	// state from outside the group's turn.
	mu    sync.Mutex
	state state
}

func loadMachine(engine *store.Engine, feed *lut.Feed, log lut.LogID) (*machine, error) {
	m := &machine{engine: engine, feed: feed}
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
	m.descriptor.Store(&d)
	if log == lut.ZeroLog {
		if m.zero, err = zero.Load(m.engine.Reader); err != nil {
			return err
		}
		m.feed.Replace(m.zero.Table())
	}
	return nil
}

// Descriptor implements replication.Machine.
func (m *machine) Descriptor() *lut.Descriptor { return m.descriptor.Load() }

// Applied implements replication.Machine.
func (m *machine) Applied() replication.Position { return m.state.applied }

// current returns the state, from any goroutine.
func (m *machine) current() state {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.state
}

// Apply implements replication.Machine.
func (m *machine) Apply(entries []replication.Entry) (err error) {
	for len(entries) > 0 && err == nil {
		entries, err = m.applySome(entries)
	}
	return err
}

// applySome applies one batch's worth of entries, and returns the rest.
func (m *machine) applySome(entries []replication.Entry) ([]replication.Entry, error) {
	e := evaluation{batch: m.engine.NewBatch(), descriptor: m.Descriptor(), state: m.state, zero: m.zero}
	defer e.batch.Discard()
	for ; len(entries) > 0 && e.batch.Size() < fullBatchBytes; entries = entries[1:] {
		if err := e.apply(&entries[0]); err != nil {
			return nil, fmt.Errorf("applying entry %d: %w", entries[0].Index, err)
		}
	}
	return entries, m.commit(&e)
}

func (m *machine) commit(e *evaluation) error {
	e.batch.Set(stateKey(e.descriptor.Log), e.state.encode())
	m.mu.Lock()
	err := e.batch.Commit()
	m.state = e.state
	m.mu.Unlock()
	if err != nil {
		return err
	}
	for _, delta := range e.deltas {
		if m.feed.Apply(delta) != nil {
			m.feed.Replace(m.zero.Table())
		}
	}
	return nil
}

// Read implements replication.Machine.
func (m *machine) Read(o *op.Op, now int64) (result op.Result, done bool, err error) {
	d := m.Descriptor()
	if failure := refuse(o, d, &m.state); failure != nil {
		return op.Failed(failure), true, nil
	}
	done = true
	r := reading{from: m.engine.Reader, now: now, expired: func([]byte, *record) bool {
		done = false
		return false
	}}
	switch o.Kind {
	case op.Query:
		result, err = m.zero.Query(r.from, o.Value)
	case op.Scan:
		result, err = r.scan(o, d.Range)
	default:
		result, err = r.get(o)
	}
	return result, done, err
}

// refuse says why a partition cannot evaluate an operation at all.
func refuse(o *op.Op, d *lut.Descriptor, s *state) *kv.Error {
	switch forZero := o.Kind == op.Command || o.Kind == op.Query; {
	case !d.Range.Contains(o.RoutingKey()):
		return op.ErrMisrouted
	case forZero != (d.Log == lut.ZeroLog) && o.Kind != op.Sweep:
		return kv.ErrInvalid.Withf("this partition does not take operation %d", o.Kind)
	case s.retired && o.Kind != op.Retire:
		return errRetired
	default:
		return nil
	}
}

// Capture implements replication.Machine.
func (m *machine) Capture() *replication.Image {
	d := m.Descriptor()
	return &replication.Image{
		Header:   replication.Header{Descriptor: *d, Applied: m.state.applied, State: m.state.encode()},
		Snapshot: m.engine.Snapshot(),
		Spans:    dataSpans(d.Range),
	}
}

// Restore implements replication.Machine.
func (m *machine) Restore(header *replication.Header, staged *store.Staged) error {
	// Whatever the partition has given up since this replica last heard must go.
	if had, has := m.Descriptor().Range.End, header.Descriptor.Range.End; bytes.Compare(has, had) < 0 {
		for _, span := range dataSpans(kv.Range{Start: has, End: had}) {
			if err := staged.Replace(span); err != nil {
				return err
			}
		}
	}
	if err := stageState(staged, header); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := staged.Ingest(); err != nil {
		return err
	}
	return m.load(header.Descriptor.Log)
}
