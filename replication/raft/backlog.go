package raft

import "sync"

// The allowance for a tick is backlogGroupsPerTick, less the groups that wait for a turn already.
const (
	backlogGroupsPerTick      = 1024
	leastBacklogGroupsPerTick = 64
)

// backlog has the groups that must look for their leader, after their start or a change in some host's
// health. It is safe for concurrent use.
//
// A host that fails may leave tens of thousands of groups without a leader. If all campaigned at once, each
// step of each election would wait behind all the others, for longer than an election timeout. So the backlog
// lets only some go in each tick, and the queue for turns stays short. A group that gets a request or a
// message does not wait for its place: it looks for its leader in that turn.
type backlog struct {
	mu sync.Mutex
	// groups has each group at most once.
	groups []*Group
	// allowance is how many more may go in this tick.
	allowance int
}

func (b *backlog) add(g *Group) {
	entered := g.inbox.enterBacklog()
	if !entered {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.groups = append(b.groups, g)
	b.release()
}

// tick renews the allowance. waiting is the number of groups in the queue for turns.
func (b *backlog) tick(waiting int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.allowance = max(backlogGroupsPerTick-waiting, leastBacklogGroupsPerTick)
	b.release()
}

// release must be called with b.mu held.
func (b *backlog) release() {
	count := min(b.allowance, len(b.groups))
	for _, g := range b.groups[:count] {
		g.inbox.leaveBacklog()
	}
	b.allowance -= count
	b.groups = dropFront(b.groups, count)
}
