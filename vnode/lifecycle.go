package vnode

import (
	"context"
	"errors"
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/replication/transfer"
)

// Why a replica cannot be made here now. None is a fault.
var (
	errBusy      = errors.New("the replica is being made, replaced or destroyed")
	errOverlap   = errors.New("another vnode has some of its keys")
	errDestroyed = errors.New("the replica has been destroyed")
	errExists    = errors.New("the replica exists")
)

func tombstoneKey(log lut.LogID) []byte { return store.Tombstones.Numbered(uint64(log)) }

// claim sets the keys of d aside for its replica on this host, and returns that
// replica's vnode if it exists. The caller must unclaim the log.
func (s *Set) claim(d *lut.Descriptor) (*Vnode, error) {
	self, ok := d.On(s.scheduler.Self)
	if !ok || d.Range.Empty() || len(d.Range.End) == 0 {
		return nil, errors.New("the descriptor is not that of a replica on this host")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for log, claimed := range s.claims {
		if log == d.Log || claimed.Overlaps(d.Range) {
			return nil, errBusy
		}
	}
	existing := s.byLog[d.Log]
	for _, v := range s.within(d.Range) {
		if v != existing {
			return nil, errOverlap
		}
	}
	// A replica that came back empty would have forgotten its votes.
	stored, _, err := s.engine.Get(tombstoneKey(d.Log))
	if err != nil {
		return nil, s.fault(err)
	}
	if r := codec.NewReader(stored); self.Replica <= lut.ReplicaID(r.Uint()) || s.feed.Table().Dropped(d.Schema()) {
		return nil, errDestroyed
	}
	s.claims[d.Log] = d.Range
	return existing, nil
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

// Found makes this host's replicas of new partitions, unless it has them, and
// returns once they are durable. It reports for each whether it exists.
func (s *Set) Found(descriptors []lut.Descriptor) ([]bool, error) {
	exists := make([]bool, len(descriptors))
	var made []lut.LogID
	w := s.engine.NewWrites()
	for i := range descriptors {
		d := &descriptors[i]
		existing, err := s.claim(d)
		if exists[i] = err == nil; !exists[i] {
			continue
		}
		defer s.unclaim(d.Log)
		if existing == nil {
			WriteFounding(w, d)
			made = append(made, d.Log)
		}
	}
	if err := errors.Join(w.Commit(), s.engine.Sync()); err != nil {
		return nil, s.fault(err)
	}
	for _, log := range made {
		if err := s.start(log); err != nil {
			return nil, err
		}
	}
	return exists, nil
}

func (s *Set) start(log lut.LogID) error {
	v, err := s.load(log)
	if err == nil {
		s.add(v)
	}
	return s.fault(err)
}

// reservation is a claim for an image on its way in.
type reservation struct {
	set      *Set
	header   *replication.Header
	existing *Vnode
}

// Reserve makes room for an image, or says why it is not wanted.
func (s *Set) Reserve(header *replication.Header) (transfer.Reservation, error) {
	if state, err := decodeState(header.State); err != nil || state.applied != header.Applied {
		return nil, errors.Join(codec.ErrMalformed, err)
	}
	if self, _ := header.Descriptor.On(s.scheduler.Self); self.Replica != header.To {
		return nil, fmt.Errorf("replica %d is not on this host", header.To)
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

func (r *reservation) Install(staged *store.Staged) error {
	err := r.install(staged)
	if err == nil {
		r.set.scheduler.Log.Info("took in a partition", "log", r.header.Descriptor.Log, "index", r.header.Applied.Index)
	}
	return err
}

func (r *reservation) install(staged *store.Staged) error {
	if r.existing != nil {
		if !r.existing.group.Restore(r.header, staged) {
			return errDestroyed
		}
		return nil
	}
	if err := stageState(staged, r.header); err != nil {
		return r.set.fault(err)
	}
	if err := staged.Ingest(); err != nil {
		return r.set.fault(err)
	}
	return r.set.start(r.header.Descriptor.Log)
}

// destroy deletes a vnode with all that it holds, unless it is claimed.
func (s *Set) destroy(v *Vnode) error {
	log := v.Descriptor().Log
	s.mu.Lock()
	_, busy := s.claims[log]
	if busy = busy || s.byLog[log] != v; !busy {
		s.claims[log] = v.Descriptor().Range
	}
	s.mu.Unlock()
	if busy {
		return errBusy
	}
	defer s.unclaim(log)
	v.group.Stop()
	d := v.Descriptor()
	self, _ := d.On(s.scheduler.Self)
	w := s.engine.NewWrites()
	for _, span := range append(dataSpans(d.Range), raft.LogSpan(log)) {
		w.DeleteSpan(span)
	}
	w.Delete(descriptorKey(log))
	w.Delete(stateKey(log))
	w.Set(tombstoneKey(log), codec.AppendUint(nil, uint64(self.Replica)))
	if err := w.Commit(); err != nil {
		return s.fault(err)
	}
	s.remove(v)
	return nil
}

// destroyDropped destroys the vnodes of dropped schemas, and frees their space.
func (s *Set) destroyDropped(ctx context.Context) {
	for ctx.Err() == nil {
		table := s.feed.Table()
		var spans []store.Span
		seen := map[lut.SchemaID]bool{}
		for _, v := range s.All() {
			d := v.Descriptor()
			if !table.Dropped(d.Schema()) || s.destroy(v) != nil {
				continue
			}
			if !seen[d.Schema()] {
				seen[d.Schema()], spans = true, append(spans, dataSpans(d.Schema().Keys())...)
			}
		}
		if len(spans) > 0 {
			spans = append(spans, store.Logs.All())
		}
		for _, span := range spans {
			if err := s.engine.Reclaim(ctx, span); err != nil && ctx.Err() == nil {
				s.scheduler.Log.Warn("could not free the space of a dropped schema yet", "error", err)
			}
		}
		// A vnode that was claimed is found by the next look.
		wait, cancel := context.WithTimeout(ctx, 10*upkeepInterval)
		_, _ = s.feed.Wait(wait, func(t *lut.Table) bool { return dropped(t) != dropped(table) })
		cancel()
	}
}

// dropped counts the schemas that have been dropped.
func dropped(t *lut.Table) int { return int(t.SchemasCreated) - len(t.Schemas()) }
