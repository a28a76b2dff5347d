package raft

import (
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/lut"
)

// turnQueue has the groups that wait for a turn, oldest first. Their inboxes see to it that each
// group is in the queue at most once. It is safe for concurrent use.
type turnQueue struct {
	// blocks makes take wait for a group.
	blocks bool

	mu      sync.Mutex
	changed sync.Cond
	groups  []*Group
	closed  bool
}

func newTurnQueue(blocks bool) *turnQueue {
	q := &turnQueue{blocks: blocks}
	q.changed.L = &q.mu
	return q
}

func (q *turnQueue) add(g *Group) {
	q.mu.Lock()
	q.groups = append(q.groups, g)
	q.mu.Unlock()
	q.changed.Signal()
}

// take removes the group at a position. It returns nil if there is none, or the queue is closed.
func (q *turnQueue) take(position int) *Group {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.blocks && len(q.groups) == 0 && !q.closed {
		q.changed.Wait()
	}
	if q.closed || position < 0 || position >= len(q.groups) {
		return nil
	}
	g := q.groups[position]
	// The gap is closed from the front, so that to take the oldest group moves nothing.
	copy(q.groups[1:], q.groups[:position])
	q.groups[0] = nil
	q.groups = q.groups[1:]
	return g
}

func (q *turnQueue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.groups)
}

func (q *turnQueue) logs() []lut.LogID {
	q.mu.Lock()
	defer q.mu.Unlock()
	logs := make([]lut.LogID, len(q.groups))
	for i, g := range q.groups {
		logs[i] = g.replica.logID
	}
	return logs
}

func (q *turnQueue) close() {
	q.mu.Lock()
	q.closed = true
	q.groups = nil
	q.mu.Unlock()
	q.changed.Broadcast()
}

// groupSet is a set whose order, unlike a map's, depends only on the calls that made it.
type groupSet struct {
	groups    []*Group
	positions map[*Group]int
}

func (s *groupSet) add(g *Group) {
	if _, ok := s.positions[g]; ok {
		return
	}
	if s.positions == nil {
		s.positions = map[*Group]int{}
	}
	s.positions[g] = len(s.groups)
	s.groups = append(s.groups, g)
}

// remove moves the last group into the place of g.
func (s *groupSet) remove(g *Group) {
	position, ok := s.positions[g]
	if !ok {
		return
	}
	last := len(s.groups) - 1
	moved := s.groups[last]
	s.groups[position] = moved
	s.positions[moved] = position
	s.groups = slices.Delete(s.groups, last, last+1)
	delete(s.positions, g)
}
