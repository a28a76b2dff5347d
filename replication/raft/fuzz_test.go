package raft

import (
	"bytes"
	"reflect"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/replication"
)

func appending() *Message {
	return &Message{log: 2, from: 1, to: 3, term: 4, applied: replication.Position{Index: 11, Term: 12}, truncatable: 13, raft: &pb.Message{
		Type: pb.MsgApp.Enum(), From: new(uint64(1)), To: new(uint64(3)), Term: new(uint64(4)), Context: []byte("context"),
		LogTerm: new(uint64(5)), Index: new(uint64(6)), Commit: new(uint64(8)), RejectHint: new(uint64(9)), Reject: new(true),
		Entries: []*pb.Entry{{Type: pb.EntryConfChangeV2.Enum(), Term: new(uint64(10)), Index: new(uint64(7)), Data: []byte("data")}},
	}}
}

func TestAMessageKeepsEveryFieldThatTravels(t *testing.T) {
	want := appending()
	got, err := DecodeMessage(want.Append(nil))
	if err != nil || !proto.Equal(got.raft, want.raft) {
		t.Fatalf("got %+v, %v", got, err)
	}
	got.raft = want.raft
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	// The others are Vote, Snapshot and Responses, which stay within a host.
	if fields := want.raft.ProtoReflect().Descriptor().Fields().Len(); fields != 14 {
		t.Errorf("the library's message has %d fields: see whether Append must send a new one", fields)
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(appending().Append(nil))
	f.Add(appending().reply(missing).Append(nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		m, err := DecodeMessage(input)
		if err != nil {
			return
		}
		if m.size() > 256+len(input) {
			t.Errorf("%d bytes make a message of %d", len(input), m.size())
		}
		again, err := DecodeMessage(m.Append(nil))
		if err != nil || !bytes.Equal(again.Append(nil), m.Append(nil)) {
			t.Errorf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}

// FuzzEntry reads an entry as a restart does: from its stored form down to its
// operations.
func FuzzEntry(f *testing.F) {
	head := codec.AppendInt([]byte{byte(level.Highest)}, 1000)
	data := (&op.Op{Kind: op.Put, Key: []byte("key"), Value: []byte("value")}).Append(codec.AppendUint(bytes.Clone(head), 1))
	change, err := proto.Marshal(&pb.ConfChangeV2{Context: data})
	if err != nil {
		f.Fatal(err)
	}
	const term = 3
	f.Add(append([]byte{byte(pb.EntryNormal), term}, data...))
	f.Add(append([]byte{byte(pb.EntryConfChangeV2), term}, change...))
	f.Add(append([]byte{byte(pb.EntryNormal), term}, codec.AppendUint(head, 1<<40)...))
	f.Fuzz(func(t *testing.T, stored []byte) {
		from, err := decodeStored(7, stored)
		if err != nil {
			return
		}
		var entry replication.Entry
		_ = decodeEntry(from, &entry)
		if cap(entry.Ops)*op.MinEncodedBytes > len(stored) {
			t.Errorf("%d bytes made room for %d operations", len(stored), cap(entry.Ops))
		}
	})
}
