package raft

import (
	"fmt"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// kind is what a Message is. The numbers are sent.
type kind uint8

const (
	// plain carries a message of the library.
	plain kind = 0
	// quiesce carries a leader's last heartbeat before it quiesces.
	quiesce kind = 1
	// missing says that the sender's host lacks the replica that a message was for.
	missing kind = 2
	// readIndexRequest and readIndexAck make a round of reads: see reads.go.
	readIndexRequest kind = 3
	readIndexAck     kind = 4
	// dataMessage carries a message of the data plane, and has a view number for a term.
	dataMessage kind = 5
	// termCountRequest and termCountAnswer make a round between hosts, from level 2 on: see hostRounds.
	// They name no log or replica, and have the asking host's incarnation for a term.
	termCountRequest kind = 6
	termCountAnswer  kind = 7
)

// leastEntryBytes is what an entry takes in a message besides its data.
const leastEntryBytes = 3

// Message is one message between two replicas of a partition, or between their hosts.
type Message struct {
	log      lut.LogID
	kind     kind
	from, to lut.ReplicaID
	term     uint64
	// round is that of a ReadIndex request or acknowledgement.
	round uint64
	// termCount is the sender's, in an answer between hosts and from level 2 on in a ReadIndex acknowledgement.
	termCount termCount
	// body is that of a data message.
	body []byte

	// raft is the library's message. It and the next two fields are set for plain and quiesce.
	raft *pb.Message
	// applied is the sender's applied position.
	applied replication.Position
	// truncatable is the last entry that the sender's leader keeps for no member.
	truncatable uint64

	host kv.HostID // the sender's, set on arrival
	// large is not sent: see Large.
	large bool
}

// Append implements wire.Appender. The library's own encoding would copy each
// entry once more, and allocate for each field.
func (m *Message) Append(b []byte) []byte {
	b = append(b, byte(m.kind))
	b = appendUints(b, uint64(m.log), uint64(m.from), uint64(m.to), m.term)
	r := m.raft
	if m.kind == dataMessage {
		return append(b, m.body...)
	}
	if r == nil {
		b = codec.AppendUint(b, m.round)
		if m.termCount != (termCount{}) {
			b = appendUints(b, m.termCount.incarnation, m.termCount.count)
		}
		return b
	}
	b = appendUints(b, m.applied.Index, m.applied.Term, m.truncatable, r.GetLogTerm(), r.GetIndex(), r.GetCommit(), r.GetRejectHint())
	b = append(b, byte(r.GetType()))
	b = codec.AppendBool(b, r.GetReject())
	b = codec.AppendBytes(b, r.GetContext())
	b = codec.AppendUint(b, uint64(len(r.GetEntries())))
	for _, entry := range r.GetEntries() {
		b = append(b, byte(entry.GetType()))
		b = codec.AppendUint(b, entry.GetTerm())
		b = codec.AppendBytes(b, entry.GetData())
	}
	return b
}

func appendUints(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = codec.AppendUint(b, n)
	}
	return b
}

// DecodeMessage reads what Append wrote. The entries share b.
func DecodeMessage(b []byte) (*Message, error) {
	r := codec.NewReader(b)
	m := &Message{kind: kind(r.Byte()), log: lut.LogID(r.Uint()), from: lut.ReplicaID(r.Uint()), to: lut.ReplicaID(r.Uint()), term: r.Uint()}
	switch m.kind {
	case missing, readIndexRequest, readIndexAck, termCountRequest, termCountAnswer:
		m.round = r.Uint()
		if r.More() {
			m.termCount = termCount{incarnation: r.Uint(), count: r.Uint()}
		}
	case dataMessage:
		m.body = r.Rest()
	case plain, quiesce:
		m.readRaft(&r)
		if r.Err() == nil && !sentBetweenReplicas(m.raft) {
			return nil, fmt.Errorf("%w: replicas do not send %v", codec.ErrMalformed, m.raft.GetType())
		}
	default:
		r.Fail()
	}
	return m, r.Err()
}

// A message or an entry of the library, in one allocation with what its fields point to.
type (
	flatMessage struct {
		pb.Message
		kind                                               pb.MessageType
		from, to, term, logTerm, index, commit, rejectHint uint64
		reject                                             bool
	}
	flatEntry struct {
		pb.Entry
		kind        pb.EntryType
		term, index uint64
	}
)

func (m *Message) readRaft(r *codec.Reader) {
	m.applied = replication.Position{Index: r.Uint(), Term: r.Uint()}
	m.truncatable = r.Uint()
	f := &flatMessage{
		from: uint64(m.from), to: uint64(m.to), term: m.term,
		logTerm: r.Uint(), index: r.Uint(), commit: r.Uint(), rejectHint: r.Uint(), kind: pb.MessageType(r.Byte()), reject: r.Bool(),
	}
	f.Context = r.Bytes()
	f.Type = &f.kind
	f.From = &f.from
	f.To = &f.to
	f.Term = &f.term
	f.LogTerm = &f.logTerm
	f.Index = &f.index
	f.Commit = &f.commit
	f.RejectHint = &f.rejectHint
	f.Reject = &f.reject
	m.raft = &f.Message
	// The entries are made as they are read, so that the count alone allocates nothing.
	for i := range uint64(r.Count(leastEntryBytes)) {
		e := &flatEntry{kind: pb.EntryType(r.Byte()), term: r.Uint(), index: f.index + 1 + i}
		e.Type = &e.kind
		e.Term = &e.term
		e.Index = &e.index
		e.Data = r.Bytes()
		if r.Err() != nil {
			return
		}
		f.Entries = append(f.Entries, &e.Entry)
	}
}

// sentBetweenReplicas reports whether replicas send each other such a message. Raft snapshots
// have their own connections, and requests are forwarded before they reach a group.
func sentBetweenReplicas(m *pb.Message) bool {
	switch m.GetType() {
	case pb.MsgApp, pb.MsgAppResp, pb.MsgHeartbeat, pb.MsgHeartbeatResp,
		pb.MsgPreVote, pb.MsgPreVoteResp, pb.MsgVote, pb.MsgVoteResp, pb.MsgTimeoutNow:
		return m.GetTerm() != 0
	default:
		return false
	}
}

func (m *Message) reply(k kind) *Message {
	return &Message{log: m.log, kind: k, from: m.to, to: m.from, term: m.term, round: m.round}
}

// OfLibrary reports whether the message carries a message of the Raft library.
func (m *Message) OfLibrary() bool { return m.raft != nil }

// is reports whether the message carries a message of the library that has this type.
func (m *Message) is(t pb.MessageType) bool { return m.OfLibrary() && m.raft.GetType() == t }

// acceptsAppend reports whether the message is a follower's acknowledgement of entries.
func (m *Message) acceptsAppend() bool { return m.is(pb.MsgAppResp) && !m.raft.GetReject() }

// expectsAnswer reports whether the sender must be told if the replica is missing.
func (m *Message) expectsAnswer() bool {
	return m.is(pb.MsgApp) || m.is(pb.MsgHeartbeat) || m.is(pb.MsgPreVote) || m.is(pb.MsgVote)
}

// Bulky reports whether the message is of the kind that can carry data.
func (m *Message) Bulky() bool { return m.is(pb.MsgApp) || m.kind == dataMessage }

// Large reports whether the message is an append of a group that has large entries. Such appends should
// not travel ahead of other groups' appends. They must keep their order among themselves.
func (m *Message) Large() bool { return m.large }

// size returns about how much memory the message takes.
func (m *Message) size() int {
	size := 256 + len(m.body)
	for _, entry := range m.raft.GetEntries() {
		size += len(entry.GetData())
	}
	return size
}
