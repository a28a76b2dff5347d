package vnode

import (
	"bytes"
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/raft"
)

// Set is the vnodes of one host.
type Set struct {
	scheduler *raft.Scheduler
	engine    *store.Engine
	feed      *lut.Feed
	stop      context.CancelFunc
	running   sync.WaitGroup

	// mu is never held while a group's lock is taken, nor during a transfer.
	mu      sync.RWMutex
	ordered []*Vnode // by first key
	byLog   map[lut.LogID]*Vnode
	// claims holds, for each log whose replica is being made, replaced or
	// destroyed, the keys that nothing else may take meanwhile.
	claims map[lut.LogID]kv.Range
}

// Open starts every vnode that the scheduler's engine holds.
func Open(scheduler *raft.Scheduler, feed *lut.Feed) (*Set, error) {
	s := &Set{scheduler: scheduler, engine: scheduler.Engine, feed: feed, byLog: map[lut.LogID]*Vnode{}, claims: map[lut.LogID]kv.Range{}}
	var vnodes []*Vnode
	err := s.engine.Ascend(store.States.All(), func(key, _ []byte) (bool, error) {
		log := lut.LogID(binary.BigEndian.Uint64(key[1:]))
		if !bytes.Equal(key, descriptorKey(log)) {
			return true, nil
		}
		v, err := s.load(log)
		vnodes = append(vnodes, v)
		return true, err
	})
	if err != nil {
		return nil, err
	}
	for _, v := range vnodes {
		v.restarted = true
		s.add(v)
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.running.Go(func() { s.keepUp(ctx) })
	s.running.Go(func() { s.destroyDropped(ctx) })
	return s, nil
}

// Close ends the set's background work. The scheduler stops the groups.
func (s *Set) Close() {
	s.stop()
	s.running.Wait()
}

func (s *Set) load(log lut.LogID) (*Vnode, error) {
	m, err := loadMachine(s.engine, s.feed, log)
	if err != nil {
		return nil, err
	}
	group, err := s.scheduler.Load(m)
	return &Vnode{machine: m, group: group}, err
}

func (s *Set) add(v *Vnode) {
	s.mu.Lock()
	s.ordered = slices.Insert(s.ordered, s.after(v.Descriptor().Range.Start), v)
	s.byLog[v.Descriptor().Log] = v
	s.mu.Unlock()
	v.group.Start()
}

func (s *Set) remove(v *Vnode) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.Index(s.ordered, v)
	s.ordered = slices.Delete(s.ordered, i, i+1)
	delete(s.byLog, v.Descriptor().Log)
}

// after returns the place of the first vnode that begins after key.
func (s *Set) after(key []byte) int {
	i, found := slices.BinarySearchFunc(s.ordered, key, func(v *Vnode, key []byte) int {
		return bytes.Compare(v.Descriptor().Range.Start, key)
	})
	if found {
		i++
	}
	return i
}

// Find returns the vnode that owns key, or nil.
func (s *Set) Find(key []byte) *Vnode {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if i := s.after(key); i > 0 && s.ordered[i-1].Descriptor().Range.Contains(key) {
		return s.ordered[i-1]
	}
	return nil
}

// Within returns, in order, the vnodes that own any key of r.
func (s *Set) Within(r kv.Range) []*Vnode {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.within(r)
}

func (s *Set) within(r kv.Range) []*Vnode {
	var vnodes []*Vnode
	for _, v := range s.ordered[max(s.after(r.Start)-1, 0):] {
		owned := v.Descriptor().Range
		if owned.Overlaps(r) {
			vnodes = append(vnodes, v)
		} else if bytes.Compare(owned.Start, r.Start) > 0 {
			break
		}
	}
	return vnodes
}

// All returns every vnode, in order.
func (s *Set) All() []*Vnode { return s.Within(kv.Range{}) }

// Neighbours returns the other hosts that hold a replica of any partition here.
func (s *Set) Neighbours() []kv.HostID {
	s.mu.RLock()
	defer s.mu.RUnlock()
	hosts := map[kv.HostID]bool{}
	for _, v := range s.ordered {
		for _, member := range v.Descriptor().Members {
			hosts[member.Host] = true
		}
	}
	delete(hosts, s.scheduler.Self)
	return slices.Collect(maps.Keys(hosts))
}

// Behind counts the vnodes that the host started with and that have yet to
// catch up.
func (s *Set) Behind() int {
	behind := 0
	for _, v := range s.All() {
		if v.restarted && !v.group.CaughtUp() {
			behind++
		}
	}
	return behind
}
