package raft

import (
	"fmt"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/replication"
)

// encodeEntry returns the data of an entry: its level, the leader's clock, and the calls'
// operations. size is about what the operations take.
func encodeEntry(at level.Level, now int64, calls []replication.Call, size int) []byte {
	b := make([]byte, 0, size+16)
	b = append(b, byte(at))
	b = codec.AppendInt(b, now)
	b = codec.AppendUint(b, uint64(len(calls)))
	for _, call := range calls {
		b = call.Op().Append(b)
	}
	return b
}

// decodeEntry reads what encodeEntry wrote. A configuration change has that data as its context.
func decodeEntry(from *pb.Entry, to *replication.Entry) error {
	to.Position = replication.Position{Index: from.GetIndex(), Term: from.GetTerm()}
	data := from.GetData()
	if from.GetType() != pb.EntryNormal {
		change := new(pb.ConfChangeV2)
		if err := proto.Unmarshal(data, change); err != nil {
			return fmt.Errorf("entry %d: %w", to.Index, err)
		}
		data = change.GetContext()
	}
	if len(data) == 0 {
		return nil // a new leader's first entry
	}
	r := codec.NewReader(data)
	to.Level = level.Level(r.Byte())
	if to.Level < level.First || to.Level > level.Highest {
		return fmt.Errorf("entry %d has format %d, and this build reads %d to %d", to.Index, to.Level, level.First, level.Highest)
	}
	to.Now = r.Int()
	to.Ops = make([]op.Op, r.Count(op.MinEncodedBytes))
	for i := range to.Ops {
		to.Ops[i].Read(&r)
	}
	if err := r.Err(); err != nil {
		return fmt.Errorf("entry %d: %w", to.Index, err)
	}
	return nil
}
