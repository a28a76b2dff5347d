package raft

import (
	"fmt"
	"sync"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/kv"
)

// promise is what may be said only once a group's appends so far are durable.
type promise struct {
	group *Group
	// wrote is false if it only waits for earlier promises of the group.
	wrote  bool
	local  []*pb.Message
	remote []addressed
	then   func()
}

type addressed struct {
	to      kv.HostID
	message *Message
}

// syncer keeps promises in order, with one fsync for all that are waiting.
// Their number is bounded by what leaders keep in flight.
type syncer struct {
	scheduler *Scheduler

	mu      sync.Mutex
	changed sync.Cond
	waiting []promise
	closed  bool
}

func newSyncer(scheduler *Scheduler) *syncer {
	s := &syncer{scheduler: scheduler}
	s.changed.L = &s.mu
	return s
}

func (s *syncer) add(p promise) {
	if p.group.log.engine.Volatile() || !p.wrote && p.group.unsynced.Load() == 0 {
		s.keep(p)
		return
	}
	p.group.unsynced.Add(1)
	s.mu.Lock()
	s.waiting = append(s.waiting, p)
	s.mu.Unlock()
	s.changed.Signal()
}

func (s *syncer) close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.changed.Signal()
}

func (s *syncer) run() {
	var round []promise
	for {
		s.mu.Lock()
		for len(s.waiting) == 0 && !s.closed {
			s.changed.Wait()
		}
		round, s.waiting = s.waiting, round[:0]
		closed := s.closed
		s.mu.Unlock()
		if closed {
			return
		}
		if err := s.sync(round); err != nil {
			s.scheduler.Fault(fmt.Errorf("syncing the log: %w", err))
			return
		}
		for _, p := range round {
			s.keep(p)
			p.group.unsynced.Add(-1)
		}
		clear(round)
	}
}

func (s *syncer) sync(round []promise) error {
	for _, p := range round {
		if p.wrote {
			return s.scheduler.Disk.Sync()
		}
	}
	return nil
}

func (s *syncer) keep(p promise) {
	for _, a := range p.remote {
		s.scheduler.Peers.Send(a.to, a.message)
	}
	if p.then != nil {
		p.then()
	}
	if len(p.local) > 0 {
		p.group.post(func(in *inbox) { in.synced = append(in.synced, p.local...) })
	}
}
