package raft

import (
	"fmt"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// An entry takes writes until it has this size.
	fullEntryBytes = 512 << 10
	// maxSwelling bounds the operations in an entry that are small but may write
	// or return the largest value.
	maxSwelling = 8
	// maxOpenEntries bounds the entries that are proposed and not applied.
	// Writes that come meanwhile share the next one.
	maxOpenEntries = 4

	entryFormat = 1
)

var errLeadershipLost = kv.ErrOutcomeUnknown.Withf("the partition changed leader while the write was under way")

// writes are the calls on their way through a leader's log.
type writes struct {
	unproposed []replication.Call
	// proposed has the calls of each open entry. A leader is the only author
	// of its term's entries, so they come back in this order.
	proposed [][]replication.Call
}

func (g *Group) propose() {
	for len(g.unproposed) > 0 && len(g.proposed) < maxOpenEntries {
		count, size, swelling := 0, 0, 0
		for ; count < len(g.unproposed) && size < fullEntryBytes && swelling < maxSwelling; count++ {
			o := g.unproposed[count].Op()
			if size += o.Size(); o.Kind == op.Append || o.Kind.Reads() {
				swelling++
			}
		}
		if g.node.BasicStatus().LeadTransferee != 0 {
			return // they wait for the next leader, or for the transfer to fail
		}
		calls := g.unproposed[:count:count]
		if g.node.Propose(encodeEntry(g.scheduler.Now().UnixNano(), calls, size)) != nil {
			return
		}
		g.proposed = append(g.proposed, calls)
		if g.unproposed = g.unproposed[count:]; len(g.unproposed) == 0 {
			g.unproposed = nil
		}
	}
}

// apply has the machine evaluate committed entries, and answers their calls.
func (g *Group) apply(m *pb.Message) error {
	entries := make([]replication.Entry, len(m.GetEntries()))
	for i, entry := range m.GetEntries() {
		if err := decodeEntry(entry, &entries[i]); err != nil {
			return err
		}
		if entries[i].Term == g.leadTerm {
			entries[i].Results = make([]op.Result, len(entries[i].Ops))
		}
	}
	if err := g.machine.Apply(entries); err != nil {
		return err
	}
	for i := range entries {
		if entry := &entries[i]; len(entry.Results) > 0 {
			calls := g.proposed[0]
			g.proposed[0], g.proposed = nil, g.proposed[1:]
			for j, call := range calls {
				call.Finish(entry.Results[j])
			}
		}
	}
	for _, response := range m.GetResponses() {
		g.step(response)
	}
	return nil
}

// abandonCalls finishes every call of a group that does not lead.
func (g *Group) abandonCalls() {
	w, r := g.writes, g.reads
	g.writes, g.reads = writes{}, reads{round: r.round}
	for _, calls := range w.proposed {
		finishAll(calls, errLeadershipLost)
	}
	for _, calls := range [][]replication.Call{w.unproposed, r.unconfirmed, r.confirming} {
		finishAll(calls, op.ErrMisrouted)
	}
}

// The data of an entry is the format, the leader's clock, and the operations.
func encodeEntry(now int64, calls []replication.Call, size int) []byte {
	b := codec.AppendInt(append(make([]byte, 0, size+16), entryFormat), now)
	b = codec.AppendUint(b, uint64(len(calls)))
	for _, call := range calls {
		b = call.Op().Append(b)
	}
	return b
}

func decodeEntry(from *pb.Entry, to *replication.Entry) error {
	to.Position = replication.Position{Index: from.GetIndex(), Term: from.GetTerm()}
	if len(from.GetData()) == 0 {
		return nil // a new leader's first entry
	}
	r := codec.NewReader(from.GetData())
	if format := r.Byte(); format != entryFormat {
		return fmt.Errorf("entry %d has format %d, and this build reads %d", to.Index, format, entryFormat)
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
