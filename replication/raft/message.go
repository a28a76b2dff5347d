package raft

import (
	"fmt"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// note is what a Message says besides Raft's own message. The numbers are sent.
type note uint8

const (
	plain note = 0
	// goToSleep comes on a leader's last heartbeat before it sleeps.
	goToSleep note = 1
	// missing says that the sender's host lacks the replica that a message was
	// for. The Raft message only names the two ends.
	missing note = 2
)

// Message is one message between two replicas of a partition.
type Message struct {
	log  lut.LogID
	note note
	// applied is the sender's. unneeded is the last entry that its leader keeps
	// for no replica.
	applied  replication.Position
	unneeded uint64
	raft     *pb.Message

	from kv.HostID // set on arrival
}

// Append implements wire.Appender.
func (m *Message) Append(b []byte) []byte {
	b = append(codec.AppendUint(b, uint64(m.log)), byte(m.note))
	b = codec.AppendUint(codec.AppendUint(codec.AppendUint(b, m.applied.Index), m.applied.Term), m.unneeded)
	b, err := proto.MarshalOptions{}.MarshalAppend(b, m.raft)
	if err != nil {
		panic(fmt.Sprintf("raft: encoding a message: %v", err)) // it has no field that can fail
	}
	return b
}

// DecodeMessage reads what Append wrote.
func DecodeMessage(b []byte) (*Message, error) {
	r := codec.NewReader(b)
	m := &Message{log: lut.LogID(r.Uint()), note: note(r.Byte()), raft: new(pb.Message)}
	m.applied, m.unneeded = replication.Position{Index: r.Uint(), Term: r.Uint()}, r.Uint()
	if err := proto.Unmarshal(r.Rest(), m.raft); err != nil {
		return nil, err
	}
	if m.note != missing && !travels(m.raft) {
		return nil, fmt.Errorf("%w: replicas do not send %v", codec.ErrMalformed, m.raft.GetType())
	}
	return m, r.Err()
}

// travels reports whether replicas send each other such a message. Snapshots
// go by bulk transfer, and requests are forwarded before they reach a group.
func travels(m *pb.Message) bool {
	switch m.GetType() {
	case pb.MsgApp, pb.MsgAppResp, pb.MsgHeartbeat, pb.MsgHeartbeatResp,
		pb.MsgPreVote, pb.MsgPreVoteResp, pb.MsgVote, pb.MsgVoteResp, pb.MsgTimeoutNow:
		return m.GetTerm() != 0
	default:
		return false
	}
}

// missingReply answers a message for a replica that is not here, or is nil if
// the message expects no answer.
func (m *Message) missingReply() *Message {
	switch m.raft.GetType() {
	case pb.MsgApp, pb.MsgHeartbeat, pb.MsgPreVote, pb.MsgVote:
		return &Message{log: m.log, note: missing, raft: &pb.Message{From: m.raft.To, To: m.raft.From}}
	default:
		return nil
	}
}

// Bulky reports whether the message is of the kind that can carry entries.
func (m *Message) Bulky() bool { return m.raft.GetType() == pb.MsgApp }

func (m *Message) size() int {
	size := 256
	for _, entry := range m.raft.GetEntries() {
		size += len(entry.GetData())
	}
	return size
}
