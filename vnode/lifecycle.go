package vnode

import (
	"errors"
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/transfer"
)

// Why a replica cannot be made here now. None is a fault.
var (
	errBusy      = errors.New("the replica is being made, replaced or destroyed")
	errOverlap   = errors.New("another vnode has some of its keys")
	errDestroyed = errors.New("the replica has been destroyed")
	errExists    = errors.New("the replica exists")
	errForgotten = errors.New("the replica belongs to another boot of its host")
	errNoRoom    = errors.New("the memory store has no room for the replica")
)

// claim sets the keys of d aside for its replica on this host, and returns that
// replica's vnode if it exists. The caller must unclaim the log.
func (s *Set) claim(d *lut.Descriptor) (*Vnode, error) {
	self, ok := d.On(s.self)
	if !ok || d.Range.Empty() || len(d.Range.End) == 0 {
		return nil, errors.New("the descriptor is not that of a replica on this host")
	}
	if d.InMemory && self.Incarnation != s.boot {
		return nil, errForgotten
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.claimed(d) {
		return nil, errBusy
	}
	existing := s.byLog[d.Log]
	for _, v := range s.within(d.Range) {
		// A vnode whose first key has passed to this partition has been merged into
		// it. Only the replica that would have taken it over may replace it.
		other := v.Descriptor()
		if v != existing && (existing == nil || !d.Range.Contains(other.Range.Start) || other.Epoch >= d.Epoch) {
			v.suspect.Store(true)
			s.changed.Store(true)
			return nil, errOverlap
		}
	}
	buried, err := s.buried(d, self.Replica)
	if err != nil {
		return nil, s.fault(err)
	}
	if buried || existing != nil && existing.group.Replica() != self.Replica || s.feed.Table().Dropped(d.Schema()) {
		return nil, errDestroyed
	}
	s.claims[d.Log] = d.Range
	return existing, nil
}

func (s *Set) claimed(d *lut.Descriptor) bool {
	for log, keys := range s.claims {
		if log == d.Log || keys.Overlaps(d.Range) {
			return true
		}
	}
	return false
}

func (s *Set) unclaim(log lut.LogID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.claims, log)
}

func (s *Set) fault(err error) error {
	if err != nil {
		s.scheduler.Fault(err)
	}
	return err
}

// Create makes this host's replicas of new partitions, unless it has them, and
// returns once they are durable. It reports for each whether it exists.
func (s *Set) Create(descriptors []lut.Descriptor) ([]bool, error) {
	exists := make([]bool, len(descriptors))
	var made []*lut.Descriptor
	writes := map[kv.Store]*store.Writes{kv.Disk: s.scheduler.Disk.NewWrites(), kv.Memory: s.scheduler.Memory.NewWrites()}
	for i := range descriptors {
		d := &descriptors[i]
		existing, err := s.claim(d)
		if exists[i] = err == nil; !exists[i] {
			continue
		}
		defer s.unclaim(d.Log)
		if existing == nil {
			WriteInitial(writes[d.Store()], d)
			made = append(made, d)
		}
	}
	if err := errors.Join(writes[kv.Memory].Commit(), writes[kv.Disk].Commit(), s.scheduler.Disk.Sync()); err != nil {
		return nil, s.fault(err)
	}
	for _, d := range made {
		if err := s.start(d, false); err != nil {
			return nil, err
		}
	}
	return exists, nil
}

func (s *Set) start(d *lut.Descriptor, eager bool) error {
	return s.startWith(d, eager, func(*machine) {})
}

func (s *Set) startWith(d *lut.Descriptor, eager bool, prepare func(*machine)) error {
	v, err := s.load(s.scheduler.EngineOf(d), d.Log)
	if err == nil {
		prepare(v.machine)
		s.insert(v)
		v.group.Start(eager)
		s.changed.Store(true)
	}
	return s.fault(err)
}

// reservation is a claim for an image on its way in.
type reservation struct {
	set      *Set
	header   *replication.SnapshotHeader
	existing *Vnode
}

// Reserve makes room for an image, or says why it is not wanted.
func (s *Set) Reserve(header *replication.SnapshotHeader) (transfer.Reservation, error) {
	if state, err := decodeState(header.State); err != nil || state.applied != header.Applied {
		return nil, errors.Join(codec.ErrMalformed, err)
	}
	if self, _ := header.Descriptor.On(s.self); self.Replica != header.To {
		return nil, fmt.Errorf("replica %d is not on this host", header.To)
	}
	if !header.Descriptor.InMemory && s.scheduler.Peers.Full(s.self, kv.Disk) {
		return nil, kv.ErrDiskFull
	}
	// A host holds one replica of a partition, so a newer one proves the older removed.
	if old := s.withLog(header.Descriptor.Log); old != nil && old.group.Replica() < header.To {
		if err := s.destroy(old, old.group.Replica()); err != nil {
			return nil, err
		}
	}
	existing, err := s.claim(&header.Descriptor)
	if err != nil {
		return nil, err
	}
	r := &reservation{set: s, header: header, existing: existing}
	if existing != nil && header.Term == 0 {
		r.Release()
		return nil, errExists
	}
	return r, nil
}

func (r *reservation) Spans() []store.Span { return dataSpans(r.header.Descriptor.Range) }
func (r *reservation) Release()            { r.set.unclaim(r.header.Descriptor.Log) }
func (r *reservation) Stage() *store.Staged {
	return r.set.scheduler.EngineOf(&r.header.Descriptor).Stage()
}

// Fits lets images take a memory store a quarter over its cap. Writes overshoot that too,
// and a host that has restarted must be able to hold what its neighbours do. A replica
// that is behind is always replaced, or no delete could reach it.
func (r *reservation) Fits() error {
	if bytes, capBytes := r.set.scheduler.EngineOf(&r.header.Descriptor).Held(); r.existing == nil && bytes > capBytes+capBytes/4 {
		return errNoRoom
	}
	return nil
}

func (r *reservation) Install(staged *store.Staged) error {
	err := r.install(staged)
	if err == nil {
		r.set.log.Info("took in a partition", "log", r.header.Descriptor.Log, "index", r.header.Applied.Index)
	}
	return err
}

func (r *reservation) install(staged *store.Staged) error {
	if r.existing != nil && r.existing.beside != nil {
		// Only its view is behind. It may have cells that no other replica has.
		staged = r.Stage()
		defer staged.Discard()
	}
	if r.existing != nil {
		if !r.existing.group.Restore(r.header, staged) {
			return errDestroyed
		}
		return nil
	}
	d := &r.header.Descriptor
	err := stageState(staged, r.header)
	if self, _ := d.On(r.set.self); err == nil && d.Rules != nil {
		err = staged.Set(noteKey(d.Log), (&note{newcomer: self.Role == lut.Learner}).encode())
	}
	if err == nil {
		err = staged.Ingest()
	}
	if err != nil {
		return r.set.fault(err)
	}
	return r.set.start(d, false)
}
