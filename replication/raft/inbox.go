package raft

import (
	"slices"
	"sync"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// maxInboxBytes bounds the messages that wait for a group's turn. Raft sends again what is dropped.
const maxInboxBytes = 32 << 20

// inbox gathers what happens to a group between its turns, and sees that a turn follows, unless the event can wait.
// Any goroutine may post to it. The worker that runs a turn calls take and then endTurn.
//
// Invariant: a group is either idle, or in the scheduler's queue once, or having its turn.
// So no two workers ever hold the same group.
type inbox struct {
	// enqueue puts the group in the scheduler's queue.
	enqueue func()

	mu sync.Mutex
	// pending is nil until something happens, so that an idle group holds no room for events.
	pending *events
	// scheduled is set while the group is in the queue or has its turn.
	scheduled bool
	// posted is set if something has been posted since the last take.
	posted bool
	closed bool
	// unhurried is what the last turn has said need not cause a turn.
	unhurried unhurried
	// inBacklog is set while the group is in the scheduler's backlog.
	inBacklog bool
}

// unhurried names events for which no call waits. They stay in the inbox until another event causes a
// turn, which is at the latest the next tick. That halves the turns of a write.
// The zero value names none.
type unhurried struct {
	// syncs says that no commit and no apply waits for this replica's own sync.
	syncs bool
	// acksOf, unless it is zero, is a leader's last entry, which is committed without further acknowledgements.
	acksOf replication.Position
}

func (u unhurried) covers(m *Message) bool {
	return m.acceptsAppend() && u.acksOf == replication.Position{Index: m.raft.GetIndex(), Term: m.term}
}

// events is all that has happened to a group since its last turn.
type events struct {
	// calls are bounded by what the host admits.
	calls        []replication.Call
	messages     []*Message
	dataMessages []DataMessage
	messageBytes int
	hostAnswers  []hostAnswer
	// synced has the library's messages to itself that waited for a sync, which is now done.
	synced []*pb.Message
	ticked bool
	// unfinished says that the last turn has left work.
	unfinished bool
	// checkLeader says that the group has started, or that a member's health has changed.
	checkLeader bool
	// eager asks for a campaign at once if nobody leads.
	eager bool
}

// spareEvents is shared by all groups.
var spareEvents = sync.Pool{New: func() any { return new(events) }}

// recycle keeps the room of the slices for another turn. A data plane may still hold the data messages.
func (in *events) recycle() {
	*in = events{
		calls: emptied(in.calls), messages: emptied(in.messages),
		hostAnswers: emptied(in.hostAnswers), synced: emptied(in.synced),
	}
	spareEvents.Put(in)
}

func emptied[T any](items []T) []T { return slices.Delete(items, 0, len(items)) }

// events returns the pending events. b.mu must be held.
func (b *inbox) events() *events {
	if b.pending == nil {
		b.pending, _ = spareEvents.Get().(*events)
	}
	return b.pending
}

// post records an event and sees that the group gets a turn. It reports false if the group
// has stopped.
func (b *inbox) post(record func(*events)) bool {
	return b.update(func() (needsTurn bool) {
		record(b.events())
		return true
	})
}

// update runs change under the lock, and sees that the group gets a turn if change asks for that. It
// reports false if the group has stopped.
func (b *inbox) update(change func() (needsTurn bool)) bool {
	b.mu.Lock()
	if b.closed {
		b.mu.Unlock()
		return false
	}
	needsTurn := change()
	if !needsTurn {
		b.mu.Unlock()
		return true
	}
	wasIdle := !b.scheduled
	b.scheduled = true
	b.posted = true
	b.mu.Unlock()
	if wasIdle {
		b.enqueue()
	}
	return true
}

// postMessage posts a message from a replica, or drops it if the inbox is full.
func (b *inbox) postMessage(m *Message) {
	size := m.size()
	b.update(func() (needsTurn bool) {
		in := b.events()
		if in.messageBytes >= maxInboxBytes {
			return true
		}
		in.messageBytes += size
		if m.kind == dataMessage {
			sender := lut.Member{Host: m.host, Replica: m.from}
			in.dataMessages = append(in.dataMessages, DataMessage{Peer: sender, View: m.term, Body: m.body})
		} else {
			in.messages = append(in.messages, m)
		}
		return b.scheduled || !b.unhurried.covers(m)
	})
}

// postSynced posts the library's messages to itself that have waited for a sync.
func (b *inbox) postSynced(messages []*pb.Message) {
	b.update(func() (needsTurn bool) {
		in := b.events()
		in.synced = append(in.synced, messages...)
		return b.scheduled || !b.unhurried.syncs
	})
}

// enterBacklog makes the group's next turn look for a leader, but causes no turn. It reports false if
// the group is in the backlog already.
func (b *inbox) enterBacklog() (entered bool) {
	b.update(func() (needsTurn bool) {
		b.events().checkLeader = true
		entered = !b.inBacklog
		b.inBacklog = true
		return false
	})
	return entered
}

// leaveBacklog causes the turn that enterBacklog has asked for, unless the group has had it.
func (b *inbox) leaveBacklog() {
	b.update(func() (needsTurn bool) {
		b.inBacklog = false
		return b.mustCheckLeader()
	})
}

// hurry causes that turn ahead of the backlog.
func (b *inbox) hurry() {
	b.update(b.mustCheckLeader)
}

func (b *inbox) mustCheckLeader() bool { return b.pending != nil && b.pending.checkLeader }

// postUnfinished asks for another turn, in which the group goes on with its work.
func (b *inbox) postUnfinished() {
	b.post(func(in *events) { in.unfinished = true })
}

// take empties the inbox at the start of a turn. The turn recycles the events when it ends.
func (b *inbox) take() *events {
	b.mu.Lock()
	taken := b.events()
	b.pending = nil
	b.posted = false
	b.mu.Unlock()
	return taken
}

// endTurn puts the group back in the queue if anything was posted during its turn.
func (b *inbox) endTurn(next unhurried) {
	b.mu.Lock()
	b.unhurried = next
	again := b.posted && !b.closed
	b.scheduled = again
	b.mu.Unlock()
	if again {
		b.enqueue()
	}
}

// close refuses all further events, and returns the calls that no turn has taken.
func (b *inbox) close() []replication.Call {
	b.mu.Lock()
	defer b.mu.Unlock()
	calls := b.events().calls
	b.pending = nil
	b.closed = true
	return calls
}

// hasSignal reports whether any of the events that carry no data has happened.
func (in *events) hasSignal() bool { return in.ticked || in.checkLeader || in.unfinished }

// concernRaft reports whether there is anything but data messages.
func (in *events) concernRaft() bool {
	return len(in.calls)+len(in.messages)+len(in.hostAnswers)+len(in.synced) > 0 || in.hasSignal()
}

// onlyAppends reports whether there is nothing but the usual flow of entries to a follower.
func (in *events) onlyAppends() bool {
	return len(in.calls) == 0 && !in.hasSignal() &&
		!slices.ContainsFunc(in.messages, func(m *Message) bool { return !m.is(pb.MsgApp) })
}

// bypassLibrary reports whether none of the events is given to the library as it is taken.
// That leaves calls, and what confirms reads.
func (in *events) bypassLibrary() bool {
	return len(in.synced) == 0 && !in.hasSignal() &&
		!slices.ContainsFunc(in.messages, func(m *Message) bool { return m.kind != readIndexAck })
}
