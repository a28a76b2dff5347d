package vnode

import (
	"bytes"
	"errors"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
)

// ReplicaInfo is what a replica has to offer after a disaster.
type ReplicaInfo struct {
	Descriptor lut.Descriptor
	Replica    lut.ReplicaID
	Last       replication.Position
	Guard      plan.Guard
	// Serving says that it leads a majority, and Running that it has not stopped.
	Serving, Running bool
	// Backfilling says that its cells may be far behind its log.
	Backfilling bool `msgpack:"Blank"`
}

// Info describes the replica.
func (v *Vnode) Info() ReplicaInfo {
	status, _ := v.group.Status()
	r := ReplicaInfo{Descriptor: *v.Descriptor(), Replica: v.group.Replica(), Guard: v.Guard(), Serving: status.Serving}
	r.Last, r.Running = v.group.Last()
	r.Backfilling = v.beside != nil && !v.machine.currentNote().filled
	return r
}

// Salvage stops the replicas of these logs with all their entries applied.
func (s *Set) Salvage(logs []lut.LogID) {
	for _, log := range logs {
		if v := s.withLog(log); v != nil {
			v.group.Salvage(absorbs)
		}
	}
}

// Recreate makes new partitions, with this host as their one member, of the
// records of a salvaged replica. They are in order, and lie within its range; the
// rest of it is deleted.
func (s *Set) Recreate(source lut.LogID, heirs []lut.Descriptor) error {
	v := s.withLog(source)
	if v == nil {
		return errDestroyed
	}
	// The log may live on elsewhere, with other keys.
	return s.refound(v, v.group.Replica(), heirs, func(*state) {})
}

// refound buries the source's log up to the replica last, and lets amend change the heirs' state.
func (s *Set) refound(v *Vnode, last lut.ReplicaID, heirs []lut.Descriptor, amend func(*state)) error {
	source, engine := v.Descriptor().Log, v.machine.engine
	if err := s.claimVnode(v); err != nil {
		return err
	}
	defer s.unclaim(source)
	v.group.Stop()
	owned := v.Descriptor().Range
	e := evaluation{batch: engine.NewBatch()}
	defer e.batch.Discard()
	inherited := v.machine.current()
	inherited.applied, inherited.guard, inherited.size = firstPosition, plan.Guard{}, inherited.part(1/float64(len(heirs)))
	inherited.restartSweep(inherited.wall)
	inherited.era.Chain = replication.ChainConfig{}
	inherited.watch.mode, inherited.watch.last = unwatched, 0 // a watcher may have seen what is lost
	amend(&inherited)
	n := v.machine.currentNote().part(1 / float64(len(heirs)))
	n.filled = true
	unwanted := []kv.Range{owned}
	for i := range heirs {
		keys := heirs[i].Range
		if !keys.Intersect(unwanted[i]).Equal(keys) || keys.Empty() {
			return errors.New("an heir does not lie within the salvaged replica")
		}
		unwanted = append(unwanted, kv.Range{Start: keys.End, End: owned.End})
		unwanted[i].End = keys.Start
		inherited.watch.founded = heirs[i].Log
		writeReplica(&e.batch.Writes, &heirs[i], &inherited, n)
		if !bytes.Equal(keys.Start, owned.Start) && !inherited.beside() {
			if err := e.handOnReceipts(owned.Start, keys.Start, true); err != nil {
				return s.fault(err)
			}
		}
	}
	for _, r := range unwanted {
		for _, span := range dataSpans(r) {
			e.batch.DeleteSpan(span)
		}
	}
	bury(&e.batch.Writes, source, last)
	if err := errors.Join(e.batch.Commit(), engine.Sync()); err != nil {
		return s.fault(err)
	}
	s.remove(v)
	for i := range heirs {
		if err := s.start(&heirs[i], true); err != nil {
			return err
		}
	}
	return nil
}

// DestroyZero destroys this host's replica of the zero partition, if it has one.
func (s *Set) DestroyZero() error {
	v := s.withLog(lut.ZeroLog)
	if v == nil {
		return nil
	}
	if err := s.destroy(v, v.group.Replica()); err != nil {
		return err
	}
	return s.fault(s.scheduler.Disk.Sync())
}

// RecreateZero makes a new zero partition of the records that fill writes.
func (s *Set) RecreateZero(d *lut.Descriptor, fill func(*store.Batch) error) error {
	existing, err := s.claim(d)
	if err != nil {
		return err
	}
	defer s.unclaim(d.Log)
	if existing != nil {
		return errExists
	}
	batch := s.scheduler.Disk.NewBatch()
	defer batch.Discard()
	if err := fill(batch); err != nil {
		return err
	}
	WriteInitial(&batch.Writes, d)
	if err := errors.Join(batch.Commit(), s.scheduler.Disk.Sync()); err != nil {
		return s.fault(err)
	}
	return s.start(d, true)
}
