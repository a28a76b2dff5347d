package raft

import (
	"bytes"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/replication"
)

func FuzzMessage(f *testing.F) {
	appending := &Message{log: 2, raft: &pb.Message{
		Type: pb.MsgApp.Enum(), Term: new(uint64(4)), From: new(uint64(1)), To: new(uint64(2)),
		Entries: []*pb.Entry{{Index: new(uint64(5)), Data: []byte("data")}},
	}}
	f.Add(appending.Append(nil))
	f.Add(appending.missingReply().Append(nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		m, err := DecodeMessage(input)
		if err != nil {
			return
		}
		if m.missingReply(); m.size() > 256+len(input) {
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
	head := codec.AppendInt([]byte{entryFormat}, 1000)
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
		if _ = decodeEntry(from, &entry); cap(entry.Ops)*op.MinEncodedBytes > len(stored) {
			t.Errorf("%d bytes made room for %d operations", len(stored), cap(entry.Ops))
		}
	})
}
