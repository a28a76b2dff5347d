package raft

import (
	"fmt"
	"slices"
	"sync"
)

// syncer makes the logs of all groups durable with one fsync, and only then lets the messages
// go that depend on them.
//
// The goal is that a loss of power never makes a replica forget what it has told another.
// These messages therefore wait for a sync:
//
//   - A follower's acknowledgement of entries, and a voter's vote.
//   - The same two from a replica to itself. So a leader counts its own log toward a majority
//     only once that log is synced, and may send entries to its followers before then.
//   - A candidate's requests for votes. Otherwise it could win, lose power before its term is
//     on disk, and win the same term again with another log.
//   - Whatever a data plane puts in Output.SentWhenSynced.
//
// Invariants:
//
//   - An item is released only after a sync that began after the item was added, or, if the
//     item wrote nothing, after all earlier items of its group are released. An item that wrote
//     nothing must still wait: the acknowledgement of a repeated append covers entries whose
//     first copy may not be synced yet.
//   - The items of one group are released in the order in which they were added.
//   - After a failed sync, no item that the syncer holds or is given is ever released, because
//     a later sync that succeeds would not prove the earlier writes durable.
//
// So an entry is committed only once a majority has synced it, and the entry is applied, and
// its writes are answered, only after that.
//
// A worker writes to the log file or the engine without a sync, adds an afterSync item, and goes on
// to the next group. A round of the syncer takes all waiting items, syncs the log file once if any of
// them wrote, and releases them. That sync covers the engine too if a worker has asked for it
// (diskLog.syncEngineFirst). Items that come meanwhile share the next round. Their number is bounded
// by what leaders keep in flight.
//
// If each worker synced for itself, a host could make only as many groups durable at a time as
// it has workers, and reads and heartbeats would wait behind the disk.
type syncer struct {
	host *Options
	// blocks makes runRound wait for an item.
	blocks bool
	// spare is the emptied slice of the last round, which the next round reuses.
	spare []afterSync

	mu      sync.Mutex
	changed sync.Cond
	waiting []afterSync
	closed  bool
}

func newSyncer(host *Options, blocks bool) *syncer {
	s := &syncer{host: host, blocks: blocks}
	s.changed.L = &s.mu
	return s
}

func (s *syncer) add(item afterSync) {
	s.mu.Lock()
	s.waiting = append(s.waiting, item)
	s.mu.Unlock()
	s.changed.Signal()
}

func (s *syncer) close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.changed.Signal()
}

// runRound syncs and releases all waiting items, and reports whether it has released any.
// Only one goroutine may call it.
func (s *syncer) runRound() bool {
	round := s.takeWaiting()
	if len(round) == 0 {
		return false
	}
	if slices.ContainsFunc(round, func(item afterSync) bool { return item.wrote }) {
		if err := s.host.Disk.Log.Sync(); err != nil {
			s.close()
			s.host.Fault(fmt.Errorf("syncing the log: %w", err))
			return false
		}
	}
	for _, item := range round {
		item.outbox.synced(item)
	}
	clear(round)
	s.spare = round[:0]
	return true
}

// takeWaiting returns the items of the next round, or none if the syncer is closed.
func (s *syncer) takeWaiting() []afterSync {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.blocks && len(s.waiting) == 0 && !s.closed {
		s.changed.Wait()
	}
	if s.closed || len(s.waiting) == 0 {
		return nil
	}
	round := s.waiting
	s.waiting = s.spare
	return round
}
