package vnode

import (
	"bytes"
	"context"
	"math"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/raft"
)

// A tombstone holds the last replica of a log that this host may not make again:
// one that came back empty would have forgotten its votes. everyReplica is for a
// log that has ended.
const everyReplica lut.ReplicaID = math.MaxUint64

func tombstoneKey(log lut.LogID) []byte { return store.ReplicaTombstones.Numbered(uint64(log)) }

func (s *Set) buried(d *lut.Descriptor, replica lut.ReplicaID) (bool, error) {
	stored, _, err := s.scheduler.EngineOf(d).Get(tombstoneKey(d.Log))
	r := codec.NewReader(stored)
	return replica <= lut.ReplicaID(r.Uint()), err
}

// bury deletes a replica's log and state, but not its records.
func bury(w *store.Writes, log lut.LogID, last lut.ReplicaID) {
	w.DeleteSpan(raft.LogSpan(log))
	w.Delete(descriptorKey(log))
	w.Delete(stateKey(log))
	w.Delete(noteKey(log))
	w.Set(tombstoneKey(log), codec.AppendUint(nil, uint64(last)))
}

// stageAbsorbed is bury for a replica whose keys an image takes over.
func stageAbsorbed(staged *store.Staged, log lut.LogID) error {
	for _, span := range []store.Span{raft.LogSpan(log), stateSpan(log), kv.Only(tombstoneKey(log))} {
		if err := staged.Replace(span); err != nil {
			return err
		}
	}
	return staged.Set(tombstoneKey(log), codec.AppendUint(nil, uint64(everyReplica)))
}

// claimVnode sets a vnode's keys aside. The caller must unclaim its log.
func (s *Set) claimVnode(v *Vnode) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := v.Descriptor()
	if s.claimed(d) || s.byLog[d.Log] != v || v.absorbed.Load() {
		return errBusy
	}
	s.claims[d.Log] = d.Range
	return nil
}

// destroy deletes a vnode with all that it holds, unless its keys are claimed.
func (s *Set) destroy(v *Vnode, last lut.ReplicaID) error {
	if err := s.claimVnode(v); err != nil {
		return err
	}
	log := v.Descriptor().Log
	defer s.unclaim(log)
	v.group.Stop()
	w := v.machine.engine.NewWrites()
	for _, span := range dataSpans(v.Descriptor().Range) {
		w.DeleteSpan(span)
	}
	bury(w, log, last)
	if err := w.Commit(); err != nil {
		return s.fault(err)
	}
	s.remove(v)
	s.log.Debug("destroyed a replica", "log", log)
	return nil
}

// MayHaveLeftovers reports whether, since Suspects was last called, a vnode has
// stood in the way of an image, or been made: perhaps late, for a replica that has
// since been removed.
func (s *Set) MayHaveLeftovers() bool { return s.changed.Load() }

// Suspects returns the vnodes that may be left over: those that the table does
// not give this host, and those that have stood in the way of an image.
func (s *Set) Suspects() (suspects []*Vnode) {
	table := s.feed.Table()
	s.changed.Store(false)
	for _, v := range s.All() {
		if v.suspect.Swap(false) || !s.Listed(table, v) {
			suspects = append(suspects, v)
		}
	}
	return suspects
}

// Listed reports whether a table has the vnode's partition, on this host.
func (s *Set) Listed(table *lut.Table, v *Vnode) bool {
	start := v.Descriptor().Range.Start
	p, ok := table.PartitionOf(start)
	return ok && bytes.Equal(p.Range.Start, start) && slices.Contains(table.Group(p.Group), s.self)
}

// DestroyIfObsolete destroys v if owner, a committed view of the partition that
// holds v's first key, proves that v has no more part in it.
func (s *Set) DestroyIfObsolete(v *Vnode, owner *lut.Descriptor) bool {
	d, self := v.Descriptor(), v.group.Replica()
	if owner.Log == d.Log {
		_, member := owner.Member(self)
		return !member && self < owner.NextReplica && s.destroy(v, self) == nil
	}
	if !owner.Range.Contains(d.Range.Start) || owner.Epoch <= d.Epoch {
		return false
	}
	// It has been merged. If this host's replica of the left partition has yet to
	// apply that, it will need these records.
	guard := v.Guard()
	if left := s.withLog(guard.FrozenFor); left != nil && left.Descriptor().Epoch <= guard.FrozenAt {
		s.log.Debug("kept a merged replica for its slower neighbour", "log", d.Log)
		return false
	}
	return s.destroy(v, everyReplica) == nil
}

// destroyDropped destroys the vnodes of dropped schemas, and frees their space.
func (s *Set) destroyDropped(ctx context.Context) {
	for ctx.Err() == nil {
		table := s.feed.Table()
		var spans []store.Span
		seen := map[lut.SchemaID]bool{}
		for _, v := range s.All() {
			d := v.Descriptor()
			if !table.Dropped(d.Schema()) || s.destroy(v, everyReplica) != nil {
				continue
			}
			if !seen[d.Schema()] && !d.InMemory {
				seen[d.Schema()], spans = true, append(spans, dataSpans(d.Schema().Keys())...)
			}
		}
		if len(spans) > 0 {
			s.reclaim(ctx, append(spans, store.Logs.All()))
		}
		// A vnode that was claimed is found by the next look.
		wait, cancel := context.WithTimeout(ctx, 10*upkeepInterval)
		_, _ = s.feed.Wait(wait, func(t *lut.Table) bool { return dropped(t) != dropped(table) })
		cancel()
	}
}

// dropped counts the schemas that have been dropped.
func dropped(t *lut.Table) int { return int(t.SchemasCreated) - len(t.Schemas()) }
