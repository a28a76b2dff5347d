package raft

import (
	"encoding/hex"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/replication"
)

// Other bytes need another version in the handshake.
func TestTheMessageFormatStays(t *testing.T) {
	entries := &Message{log: 1, from: 2, to: 3, term: 4, applied: replication.Position{Index: 5, Term: 6}, truncatable: 7, raft: &pb.Message{
		Type: pb.MsgApp.Enum(), LogTerm: new(uint64(8)), Index: new(uint64(9)), Commit: new(uint64(10)),
		Entries: []*pb.Entry{{Term: new(uint64(11)), Data: []byte{0xff}}},
	}}
	for want, m := range map[string]*Message{
		"000102030405060708090a0003000001000b01ff": entries,
		"030102030405": {kind: readIndexRequest, log: 1, from: 2, to: 3, term: 4, round: 5},
	} {
		if got := hex.EncodeToString(m.Append(nil)); got != want {
			t.Errorf("a message is sent as %s, not %s", got, want)
		}
	}
}
