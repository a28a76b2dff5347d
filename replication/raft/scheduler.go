package raft

import (
	"cmp"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	tickInterval   = 100 * time.Millisecond
	heartbeatTicks = 2
	electionTicks  = 10

	// By default there are at least two workers, so that a group that waits to read from the
	// disk does not hold up all others.
	minWorkers = 2
	maxWorkers = 16

	maxEarlyPreVotes = 256

	fileDropInterval = 20 * time.Second
)

// Scheduler drives all the groups of a host, by these steps: Tick, RunTurn, RunSync, RunRotation and RunFileDrop.
// NewScheduler starts goroutines that take those steps. NewSteppedScheduler leaves them to its caller.
type Scheduler struct {
	Options
	queue      *turnQueue
	backlog    backlog
	syncer     *syncer
	rotator    rotator
	pacer      pacer
	hostRounds hostRounds
	// replayOnce replays the log file before the first group is loaded.
	replayOnce func() error

	leaving atomic.Bool
	running sync.WaitGroup
	stop    chan struct{}
	// toTick is a buffer that only Tick uses.
	toTick []*Group

	mu      sync.RWMutex
	groups  map[lut.LogID]*Group
	ticking groupSet
	// earlyPreVotes has requests for groups that this host does not have yet. After a split, the
	// new half campaigns at the leader's host a moment before the other hosts have that half.
	earlyPreVotes map[lut.LogID]*Message
}

// NewScheduler starts a scheduler with no groups.
func NewScheduler(o Options) *Scheduler {
	s := newScheduler(o, true)
	s.running.Go(s.tickUntilClosed)
	fileFull := make(chan struct{}, 1)
	s.running.Go(func() {
		for s.RunSync() {
			if s.Disk.Log.Full() {
				pace.Signal(fileFull)
			}
		}
	})
	s.running.Go(func() { s.rotateUntilClosed(fileFull) })
	workers := o.Workers
	if workers <= 0 {
		workers = min(max(runtime.GOMAXPROCS(0), minWorkers), maxWorkers)
	}
	for range workers {
		s.running.Go(func() {
			for s.RunTurn(0) {
			}
		})
	}
	return s
}

// NewSteppedScheduler returns a scheduler that has no goroutine and no timer, for simulations and
// tests. Nothing happens to its groups until the caller takes a step, and no step waits for work.
//
// The same steps and inputs give the same results, with one exception: the library draws each
// election timeout from crypto/rand.Reader. testing/cryptotest.SetGlobalRandom seeds that reader.
func NewSteppedScheduler(o Options) *Scheduler { return newScheduler(o, false) }

func newScheduler(o Options, stepsBlock bool) *Scheduler {
	s := &Scheduler{
		Options:       o,
		queue:         newTurnQueue(stepsBlock),
		stop:          make(chan struct{}),
		groups:        map[lut.LogID]*Group{},
		earlyPreVotes: map[lut.LogID]*Message{},
	}
	s.syncer = newSyncer(&s.Options, stepsBlock)
	s.backlog.allowance = backlogGroupsPerTick
	s.hostRounds.host = &s.Options
	s.hostRounds.peers = map[kv.HostID]*peerRounds{}
	s.hostRounds.raiseTermCount()
	s.replayOnce = sync.OnceValue(func() error { return replayLogFile(s.Disk) })
	return s
}

// Tick posts a tick, which stands for 100 ms, to every group that needs ticks. Ticks do not add up:
// a group sees at most one in a turn, so a host that was busy does not take its leaders for dead.
//
// Like the other steps, Tick may be called from outside only on a stepped scheduler.
func (s *Scheduler) Tick() {
	s.hostRounds.tick()
	s.pacer.tick()
	s.backlog.tick(s.queue.length())
	s.mu.RLock()
	s.toTick = append(s.toTick[:0], s.ticking.groups...)
	s.mu.RUnlock()
	for _, g := range s.toTick {
		g.inbox.post(func(in *events) { in.ticked = true })
	}
	clear(s.toTick)
}

// Waiting returns the logs of the groups that wait for a turn, the longest waiting first.
func (s *Scheduler) Waiting() []lut.LogID { return s.queue.logs() }

// RunTurn gives a turn to the group at a position in Waiting. It reports false if there is no such
// group, or if the scheduler is closed.
func (s *Scheduler) RunTurn(position int) bool {
	g := s.queue.take(position)
	if g == nil {
		return false
	}
	g.takeTurn()
	return true
}

// RunSync runs one round of the syncer: it syncs the disk, and sends all that waited for that. It
// reports false if nothing waited, if a sync has ever failed, or if the scheduler is closed.
func (s *Scheduler) RunSync() bool { return s.syncer.runRound() }

// RunRotation begins a new segment of the log file if that is due, and reports whether it has.
func (s *Scheduler) RunRotation() bool {
	if !s.Disk.Log.Full() {
		return false
	}
	if err := s.Disk.Log.Rotate(s.rotator.release); err != nil {
		s.Fault(fmt.Errorf("rotating the log file: %w", err))
		return false
	}
	return true
}

// RunFileDrop empties the log file if it has been quiet since the last such step, and reports whether it has.
func (s *Scheduler) RunFileDrop() bool {
	dropped, err := s.Disk.Log.DropIfQuiet(s.rotator.release)
	if err != nil {
		s.Fault(fmt.Errorf("emptying the log file: %w", err))
	}
	return dropped
}

func (s *Scheduler) rotateUntilClosed(fileFull <-chan struct{}) {
	ticker := time.NewTicker(fileDropInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.RunFileDrop()
		case <-fileFull:
			s.RunRotation()
		case <-s.stop:
			return
		}
	}
}

func (s *Scheduler) tickUntilClosed() {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.Tick()
		case <-s.stop:
			return
		}
	}
}

// Close stops every group, and fails the calls that wait in them.
func (s *Scheduler) Close() {
	for _, g := range s.allGroups() {
		g.Stop()
	}
	s.queue.close()
	close(s.stop)
	s.syncer.close()
	s.running.Wait()
}

// Deliver takes a message from another host.
func (s *Scheduler) Deliver(from kv.HostID, m *Message) {
	m.host = from
	switch m.kind {
	case termCountRequest:
		s.hostRounds.answer(m)
	case termCountAnswer:
		s.hostRounds.noteAnswer(m)
	default:
		s.deliverToGroup(m)
	}
}

func (s *Scheduler) deliverToGroup(m *Message) {
	s.mu.RLock()
	g := s.groups[m.log]
	s.mu.RUnlock()
	if g != nil && g.replica.id == m.to {
		g.receive(m)
		return
	}
	if m.expectsAnswer() {
		s.Peers.Send(m.host, m.reply(missing))
	}
	if m.is(pb.MsgPreVote) {
		s.keepEarlyPreVote(m)
	}
}

func (s *Scheduler) keepEarlyPreVote(m *Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.earlyPreVotes) >= maxEarlyPreVotes {
		clear(s.earlyPreVotes)
	}
	s.earlyPreVotes[m.log] = m
	s.deliverEarlyPreVote(m.log) // the group may have started since Deliver looked
}

// deliverEarlyPreVote must be called with s.mu held.
func (s *Scheduler) deliverEarlyPreVote(log lut.LogID) {
	g := s.groups[log]
	m := s.earlyPreVotes[log]
	if g == nil || m == nil {
		return
	}
	delete(s.earlyPreVotes, log)
	if g.replica.id == m.to {
		g.receive(m)
	}
}

// HostChanged wakes the groups with a member on a host whose health has changed. Those that the host has led go first.
func (s *Scheduler) HostChanged(host kv.HostID) {
	var others []*Group
	for _, g := range s.allGroups() {
		_, hasMember := g.replica.descriptor().On(host)
		if g.Leader() == host {
			s.backlog.add(g)
		} else if hasMember {
			others = append(others, g)
		}
	}
	for _, g := range others {
		s.backlog.add(g)
	}
}

// Leave makes every group hand its leadership over, now and from now on.
func (s *Scheduler) Leave() {
	s.leaving.Store(true)
	for _, g := range s.allGroups() {
		if g.Leader() == s.Self {
			// The host may have little time left, so these groups do not go through the backlog.
			g.inbox.post(func(in *events) { in.checkLeader = true })
		} else {
			s.backlog.add(g)
		}
	}
}

// HandingOver reports whether some group leads that has a member to hand over to.
func (s *Scheduler) HandingOver() bool {
	return slices.ContainsFunc(s.allGroups(), (*Group).handingOver)
}

// allGroups returns the groups in the order of their logs, so that nothing depends on a map's order.
func (s *Scheduler) allGroups() []*Group {
	s.mu.RLock()
	groups := slices.Collect(maps.Values(s.groups))
	s.mu.RUnlock()
	slices.SortFunc(groups, func(a, b *Group) int { return cmp.Compare(a.replica.logID, b.replica.logID) })
	return groups
}

func (s *Scheduler) add(g *Group) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.groups[g.replica.logID] = g
	s.deliverEarlyPreVote(g.replica.logID)
}

func (s *Scheduler) remove(g *Group) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.groups, g.replica.logID)
	s.ticking.remove(g)
}

func (s *Scheduler) setTicking(g *Group, ticking bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ticking {
		s.ticking.add(g)
	} else {
		s.ticking.remove(g)
	}
}
