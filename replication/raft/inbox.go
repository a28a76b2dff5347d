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

// inbox gathers what happens to a group between its turns, and sees that a turn follows.
// Any goroutine may post to it. The worker that runs a turn calls take and then endTurn.
//
// Invariant: a group is either idle, or in the scheduler's queue once, or having its turn.
// So no two workers ever hold the same group.
type inbox struct {
	// enqueue puts the group in the scheduler's queue.
	enqueue func()

	mu      sync.Mutex
	pending events
	// scheduled is set while the group is in the queue or has its turn.
	scheduled bool
	// posted is set if something has been posted since the last take.
	posted bool
	closed bool
}

// events is all that has happened to a group since its last turn.
type events struct {
	// calls are bounded by what the host admits.
	calls        []replication.Call
	messages     []*Message
	dataMessages []DataMessage
	messageBytes int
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

// post records an event and sees that the group gets a turn. It reports false if the group
// has stopped.
func (b *inbox) post(record func(*events)) bool {
	b.mu.Lock()
	if b.closed {
		b.mu.Unlock()
		return false
	}
	record(&b.pending)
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
	b.post(func(in *events) {
		if in.messageBytes >= maxInboxBytes {
			return
		}
		in.messageBytes += size
		if m.kind == dataMessage {
			sender := lut.Member{Host: m.host, Replica: m.from}
			in.dataMessages = append(in.dataMessages, DataMessage{Peer: sender, View: m.term, Body: m.body})
		} else {
			in.messages = append(in.messages, m)
		}
	})
}

// postUnfinished asks for another turn, in which the group goes on with its work.
func (b *inbox) postUnfinished() {
	b.post(func(in *events) { in.unfinished = true })
}

// take empties the inbox at the start of a turn.
func (b *inbox) take() events {
	b.mu.Lock()
	taken := b.pending
	b.pending = events{}
	b.posted = false
	b.mu.Unlock()
	return taken
}

// endTurn puts the group back in the queue if anything was posted during its turn.
func (b *inbox) endTurn() {
	b.mu.Lock()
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
	calls := b.pending.calls
	b.pending = events{}
	b.closed = true
	return calls
}

// hasSignal reports whether any of the events that carry no data has happened.
func (in *events) hasSignal() bool { return in.ticked || in.checkLeader || in.unfinished }

// concernRaft reports whether there is anything but data messages.
func (in *events) concernRaft() bool {
	return len(in.calls)+len(in.messages)+len(in.synced) > 0 || in.hasSignal()
}

// onlyAppends reports whether there is nothing but the usual flow of entries to a follower.
func (in *events) onlyAppends() bool {
	return len(in.calls) == 0 && !in.hasSignal() &&
		!slices.ContainsFunc(in.messages, func(m *Message) bool { return !m.is(pb.MsgApp) })
}

// bypassLibrary reports whether none of the events is given to the library as it is taken.
// That leaves calls and ReadIndex acknowledgements.
func (in *events) bypassLibrary() bool {
	return len(in.synced) == 0 && !in.hasSignal() &&
		!slices.ContainsFunc(in.messages, func(m *Message) bool { return m.kind != readIndexAck })
}
