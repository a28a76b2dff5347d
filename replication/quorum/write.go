package quorum

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// Write merges items at every voter, and calls done once a quorum has them durably.
// After an error the items may still have reached any of the voters.
func (r *Rounds) Write(items []replication.Item, size int, done func(*kv.Error)) {
	for _, item := range items {
		r.Env.Merge(item)
	}
	r.send(r.beginWrite(items, size, done))
}

// HandOver sends items to a single voter, and calls done once that voter has them durably or
// the round has failed.
func (r *Rounds) HandOver(to lut.Member, items []replication.Item, done func(*kv.Error)) {
	rd := r.beginWrite(items, len(r.voters), done)
	rd.pending = []lut.Member{to}
	r.send(rd)
}

func (r *Rounds) beginWrite(items []replication.Item, size int, done func(*kv.Error)) *round {
	bytes := 0
	keys := make([][]byte, len(items))
	for i := range items {
		bytes += items[i].Size()
		keys[i] = slices.Clone(items[i].Key)
	}
	rd := r.begin(kindWrite, size, bytes, done)
	rd.body = replication.AppendItems(rd.body, items...)
	rd.keys = keys
	return rd
}

// answerWrite merges another coordinator's items, and acknowledges them once they are synced.
func (r *Rounds) answerWrite(from lut.Member, number uint64, in *codec.Reader) {
	items := replication.ReadItems(in)
	if in.Err() != nil {
		return
	}
	for _, item := range items {
		r.Env.Merge(item)
	}
	r.Env.SendSynced(from, appendHeader(nil, kindAck, number))
}
