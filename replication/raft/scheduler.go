package raft

import (
	"log/slog"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	tickInterval   = 100 * time.Millisecond
	heartbeatTicks = 2
	electionTicks  = 10
	maxWorkers     = 16
	maxEarly       = 256
)

// Peers is the rest of the cluster as the groups see it. No method may block.
type Peers interface {
	// Send reports false if it has dropped the message.
	Send(to kv.HostID, m *Message) bool
	// Up reports whether the host has been heard from lately.
	Up(kv.HostID) bool
	// Staying reports whether the host is up and not about to stop.
	Staying(kv.HostID) bool
	// MayLead reports whether the host has been staying for a while.
	MayLead(kv.HostID) bool
	// Full reports whether the host, which may be this one, is up with a store that is full.
	Full(kv.HostID, kv.Store) bool
}

// Options is what a Scheduler needs of its host.
type Options struct {
	Self         kv.HostID
	Disk, Memory *store.Engine
	Peers        Peers
	// SendSnapshot starts a transfer without blocking, or reports false.
	SendSnapshot func(*OutgoingSnapshot) bool
	Table        func() *lut.Table
	Now          func() time.Time
	Log          *slog.Logger
	// Fault is told of an error after which the host must stop.
	Fault func(error)
}

// EngineOf returns the engine that holds a replica, and its log.
func (o *Options) EngineOf(d *lut.Descriptor) *store.Engine {
	if d.InMemory {
		return o.Memory
	}
	return o.Disk
}

// Up reports whether a partition's replica on a host can be expected to answer.
func (o *Options) Up(d *lut.Descriptor, host kv.HostID) bool {
	return host == o.Self || o.Peers.Up(host) && !o.LostState(d, host)
}

// LostState reports whether a partition's replica on a host was in memory, and has gone with a restart.
func (o *Options) LostState(d *lut.Descriptor, host kv.HostID) bool {
	if !d.InMemory {
		return false
	}
	m, ok := d.On(host)
	return ok && o.Table().LostState(d, m)
}

// Scheduler drives all the groups of a host.
type Scheduler struct {
	Options
	syncer  *syncer
	leaving atomic.Bool
	running sync.WaitGroup
	stop    chan struct{}

	mu     sync.RWMutex
	groups map[lut.LogID]*Group
	awake  map[*Group]struct{}
	early  map[lut.LogID]*Message

	queueMu sync.Mutex
	queued  sync.Cond
	queue   []*Group // each at most once
	closed  bool
}

// NewScheduler starts a scheduler with no groups.
func NewScheduler(o Options) *Scheduler {
	s := &Scheduler{Options: o, stop: make(chan struct{}), groups: map[lut.LogID]*Group{}, awake: map[*Group]struct{}{}}
	s.early = map[lut.LogID]*Message{}
	s.queued.L = &s.queueMu
	s.syncer = newSyncer(s)
	s.running.Go(s.syncer.run)
	s.running.Go(s.tick)
	// Two at least, so that one group that waits for a read does not hold up all.
	for range min(max(runtime.GOMAXPROCS(0), 2), maxWorkers) {
		s.running.Go(s.work)
	}
	return s
}

// Close stops every group, and fails the calls that wait in them.
func (s *Scheduler) Close() {
	for _, g := range s.all() {
		g.Stop()
	}
	s.queueMu.Lock()
	s.closed = true
	s.queued.Broadcast()
	s.queueMu.Unlock()
	close(s.stop)
	s.syncer.close()
	s.running.Wait()
}

// Deliver takes a message from another host.
func (s *Scheduler) Deliver(from kv.HostID, m *Message) {
	s.mu.RLock()
	g := s.groups[m.log]
	s.mu.RUnlock()
	if m.host = from; g != nil && g.self == m.to {
		g.receive(m)
	} else if m.expectsAnswer() {
		s.Peers.Send(from, m.reply(missing))
		s.keepEarly(m)
	}
}

// keepEarly holds a call for votes until its group is here. After a split the
// leader's half stands for election a moment before the followers have theirs.
func (s *Scheduler) keepEarly(m *Message) {
	if !m.is(pb.MsgPreVote) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.early) >= maxEarly {
		clear(s.early)
	}
	s.early[m.log] = m
	s.deliverEarly(m.log)
}

func (s *Scheduler) deliverEarly(log lut.LogID) {
	if g, m := s.groups[log], s.early[log]; g != nil && m != nil {
		if delete(s.early, log); g.self == m.to {
			g.receive(m)
		}
	}
}

// HostChanged wakes the groups with a member on a host whose health has changed.
func (s *Scheduler) HostChanged(host kv.HostID) {
	for _, g := range s.all() {
		if _, ok := g.machine.Descriptor().On(host); ok {
			g.post(func(in *inbox) { in.nudged = true })
		}
	}
}

// Leave makes every group hand its leadership over, now and from now on.
func (s *Scheduler) Leave() {
	s.leaving.Store(true)
	s.HostChanged(s.Self)
}

// HandingOver reports whether some group leads that has a member to hand over to.
func (s *Scheduler) HandingOver() bool {
	return slices.ContainsFunc(s.all(), (*Group).handingOver)
}

func (s *Scheduler) all() []*Group {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Collect(maps.Values(s.groups))
}

func (s *Scheduler) add(g *Group) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.groups[g.id] = g
	s.deliverEarly(g.id)
}

func (s *Scheduler) remove(g *Group) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.groups, g.id)
	delete(s.awake, g)
}

func (s *Scheduler) setAwake(g *Group, awake bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if awake {
		s.awake[g] = struct{}{}
	} else {
		delete(s.awake, g)
	}
}

func (s *Scheduler) tick() {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	var awake []*Group
	for {
		select {
		case <-ticker.C:
		case <-s.stop:
			return
		}
		s.mu.RLock()
		awake = slices.AppendSeq(awake[:0], maps.Keys(s.awake))
		s.mu.RUnlock()
		for _, g := range awake {
			// Ticks do not add up: a host that was busy has not missed its leaders.
			g.post(func(in *inbox) { in.ticked = true })
		}
		clear(awake)
	}
}

func (s *Scheduler) enqueue(g *Group) {
	s.queueMu.Lock()
	s.queue = append(s.queue, g)
	s.queueMu.Unlock()
	s.queued.Signal()
}

func (s *Scheduler) work() {
	for {
		s.queueMu.Lock()
		for len(s.queue) == 0 && !s.closed {
			s.queued.Wait()
		}
		if s.closed {
			s.queueMu.Unlock()
			return
		}
		g := s.queue[0]
		s.queue[0], s.queue = nil, s.queue[1:]
		s.queueMu.Unlock()
		g.takeTurn()
	}
}
