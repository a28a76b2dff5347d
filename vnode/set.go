package vnode

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/protocols"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/vnode/internal/tail"
	"github.com/caracal-kv/caracal/vnode/internal/turns"
)

// Set is the vnodes of one host.
type Set struct {
	log       *slog.Logger
	self      kv.HostID
	scheduler *raft.Scheduler
	// boot is this run of the host.
	boot   uint64
	feed   *lut.Feed
	caller func(kv.HostID) *wire.Caller
	keeper *keeper
	crew   *pace.Stopper

	// mu is never held while a group's lock is taken, nor during a transfer.
	mu      sync.RWMutex
	ordered []*Vnode // by first key
	byLog   map[lut.LogID]*Vnode
	// claims holds, for each log whose replica is being made, replaced or
	// destroyed, the keys that nothing else may take meanwhile.
	claims map[lut.LogID]kv.Range

	// resuming is held to make an heir, as two managers may ask at once.
	resuming pace.Lock

	lanes *laneCache
	tails *tail.Pool
	turns turns.Queues
	// transacting has at least the logs that have locks or verdicts.
	transacting logSet
	checkpoints checkpoints
	// changed says that some vnode is new or suspect.
	changed atomic.Bool
	// views rises after a vnode has come, gone or taken another descriptor.
	views      atomic.Uint64
	neighbours atomic.Pointer[neighbours]
	// refilled says that the host has, since it started, had all its replicas in memory.
	refilled atomic.Bool

	// planned and growth each hold a signal, and grown the logs behind the second.
	planned, growth chan struct{}
	grown           logSet
}

// logSet is a set of logs that any goroutine may use.
type logSet struct {
	mu   sync.Mutex
	logs map[lut.LogID]bool
}

func (s *logSet) add(log lut.LogID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.logs == nil {
		s.logs = map[lut.LogID]bool{}
	}
	s.logs[log] = true
}

// take empties the set.
func (s *logSet) take() []lut.LogID {
	s.mu.Lock()
	defer s.mu.Unlock()
	logs := slices.Collect(maps.Keys(s.logs))
	s.logs = nil
	return logs
}

func newSet(scheduler *raft.Scheduler, feed *lut.Feed) *Set {
	return &Set{
		log: scheduler.Log, self: scheduler.Self, scheduler: scheduler, feed: feed, byLog: map[lut.LogID]*Vnode{}, claims: map[lut.LogID]kv.Range{},
		planned: make(chan struct{}, 1), growth: make(chan struct{}, 1), crew: pace.NewStopper(), tails: tail.NewPool(tailPoolBytes(scheduler.Disk.CacheBytes())),
		lanes: newLaneCache(scheduler.Disk.CacheBytes()),
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Planned gets a signal after this host's replica of the zero partition has
// recorded or finished a plan.
func (s *Set) Planned() <-chan struct{} { return s.planned }

// Growth gets a signal when TakeGrown has something to return.
func (s *Set) Growth() <-chan struct{} { return s.growth }

func (s *Set) noteGrown(log lut.LogID) {
	s.grown.add(log)
	signal(s.growth)
}

// TakeGrown returns the vnodes that have led a write to a partition over the
// limit of size, since the last call.
func (s *Set) TakeGrown() (vnodes []*Vnode) {
	for _, log := range s.grown.take() {
		if v := s.withLog(log); v != nil {
			vnodes = append(vnodes, v)
		}
	}
	return vnodes
}

func (s *Set) withLog(log lut.LogID) *Vnode {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.byLog[log]
}

// Open starts every vnode that is on the scheduler's disk.
func Open(scheduler *raft.Scheduler, feed *lut.Feed, boot uint64, caller func(kv.HostID) *wire.Caller) (*Set, error) {
	s := newSet(scheduler, feed)
	s.boot, s.caller = boot, caller
	var vnodes []*Vnode
	err := scheduler.Disk.Ascend(store.States.All(), func(key, _ []byte) (bool, error) {
		log := lut.LogID(binary.BigEndian.Uint64(key[1:]))
		if !bytes.Equal(key, descriptorKey(log)) {
			return true, nil
		}
		v, err := s.load(scheduler.Disk, log)
		vnodes = append(vnodes, v)
		return true, err
	})
	if err != nil {
		return nil, err
	}
	for _, v := range vnodes {
		v.restarted = true
		s.insert(v)
	}
	s.keeper = newKeeper(s.crew.Life(), s)
	// None starts before all are here, as its first entry may be a merge.
	for _, v := range vnodes {
		v.group.Start(false)
	}
	s.crew.Go(s.keepUp)
	s.crew.Go(s.countLoad)
	s.crew.Go(s.destroyDropped)
	return s, nil
}

// Close ends the set's background work. The scheduler stops the groups.
func (s *Set) Close() {
	s.crew.Close()
	s.keeper.close()
	s.checkpoints.expire(true)
}

func (s *Set) load(engine *store.Engine, log lut.LogID) (*Vnode, error) {
	m, err := loadMachine(s, engine, log)
	if err != nil {
		return nil, err
	}
	group, err := s.scheduler.Load(m)
	v, rules := &Vnode{machine: m, group: group}, m.Descriptor().Rules
	if err != nil || rules == nil {
		return v, err
	}
	protocol := protocols.Named(rules.Replication)
	if protocol == nil {
		return nil, fmt.Errorf("log %d has %.40q replication, which this build lacks", log, rules.Replication)
	}
	v.beside = &beside{port: port{machine: m, order: protocol.Resolver(*rules)}, vnode: v, protocol: protocol, traits: protocol.Traits(*rules)}
	m.beside = v.beside
	group.Attach(v.beside)
	return v, nil
}

func (s *Set) insert(v *Vnode) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ordered = slices.Insert(s.ordered, s.after(v.Descriptor().Range.Start), v)
	s.byLog[v.Descriptor().Log] = v
	s.transacting.add(v.Descriptor().Log)
	s.views.Add(1)
}

func (s *Set) remove(v *Vnode) {
	v.machine.mu.Lock()
	v.machine.wakeWatchers()
	v.machine.mu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.ordered, v); i >= 0 {
		s.ordered = slices.Delete(s.ordered, i, i+1)
		delete(s.byLog, v.Descriptor().Log)
		s.views.Add(1)
	}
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
func (s *Set) All() []*Vnode {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Clone(s.ordered)
}

// Neighbours returns the other hosts that hold a replica of any partition here.
// The caller must not change the slice.
func (s *Set) Neighbours() []kv.HostID {
	s.mu.RLock()
	defer s.mu.RUnlock()
	views := s.views.Load()
	if known := s.neighbours.Load(); known != nil && known.views == views {
		return known.hosts
	}
	hosts := map[kv.HostID]bool{}
	for _, v := range s.ordered {
		for _, member := range v.Descriptor().Members {
			hosts[member.Host] = true
		}
	}
	delete(hosts, s.self)
	found := &neighbours{views: views, hosts: slices.Collect(maps.Keys(hosts))}
	s.neighbours.Store(found)
	return found.hosts
}

// neighbours is what Neighbours found after so many changes of view.
type neighbours struct {
	views uint64
	hosts []kv.HostID
}
