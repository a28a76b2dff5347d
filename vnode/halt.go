package vnode

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// Halted is what a host has left of some logs in memory, which it runs no more.
type Halted struct {
	Incarnation uint64        `msgpack:"Boot"`
	Replicas    []ReplicaInfo `msgpack:"Remains"`
}

// Halt stops this host's replicas of logs in memory, and sees that it makes no other.
// A log must come after the one that it may be split from.
func (s *Set) Halt(logs []lut.LogID) (Halted, error) {
	halted := Halted{Incarnation: s.boot}
	for _, log := range logs {
		w := s.scheduler.Memory.NewWrites()
		w.Set(tombstoneKey(log), codec.AppendUint(nil, uint64(everyReplica)))
		if err := w.Commit(); err != nil {
			return Halted{}, s.fault(err)
		}
		s.mu.RLock()
		_, busy := s.claims[log]
		v := s.byLog[log]
		if s.mu.RUnlock(); busy {
			return Halted{}, errBusy
		}
		if v != nil {
			v.group.Salvage(absorbs)
			halted.Replicas = append(halted.Replicas, v.Info())
		}
	}
	return halted, nil
}

// Resume makes the heir of a plan, unless this host has done so.
func (s *Set) Resume(id plan.ID, heir *plan.Successor) error {
	s.resuming.Lock()
	defer s.resuming.Unlock()
	d := &heir.View
	// No order of an earlier plan may reach it.
	amend := func(next *state) { next.guard, next.retired = plan.Guard{Plan: id}, next.retired || heir.Retired }
	name := s.feed.Table().Name(d.Range)
	if source := s.withLog(heir.Source); source != nil {
		err := s.refound(source, everyReplica, []lut.Descriptor{*d}, amend)
		if err == nil {
			s.log.Warn("a partition in memory has lost its majority, and resumes from this host's replica: its last writes may be lost", "partition", name)
		}
		return err
	}
	existing, err := s.claim(d)
	if err != nil {
		return err
	}
	defer s.unclaim(d.Log)
	if existing != nil {
		return nil
	}
	w := s.scheduler.Memory.NewWrites()
	writeEmpty(w, d, amend)
	if err := w.Commit(); err != nil {
		return s.fault(err)
	}
	s.log.Warn("a partition in memory has lost all its replicas, and resumes empty", "partition", name)
	return s.start(d, true)
}
