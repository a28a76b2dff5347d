package raft

import (
	"fmt"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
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
)

var errLeadershipLost = kv.ErrOutcomeUnknown.Withf("the partition changed leader while the write was under way")

// writes are the calls on their way through a leader's log.
type writes struct {
	// unproposed has users' calls, and own those of hosts.
	unproposed, own []replication.Call
	// proposed has the open entries. A leader is the only author of its term's
	// entries, so they come back in this order.
	proposed  []proposal
	openBytes int
	orderOpen bool
	// trickle is the bytes that may be proposed in this tick, room or not.
	trickle int
}

type proposal struct {
	calls []replication.Call
	bytes int
}

// onlyUsersWrite reports whether this is a settled leader with no open entry that
// another host may be waiting to see applied.
func (g *Group) onlyUsersWrite() bool {
	return g.leads() && g.machine.Applied().Term == g.leadTerm && len(g.own) == 0 &&
		!slices.ContainsFunc(g.proposed, func(p proposal) bool { return p.calls[0].Op().Kind.Internal() })
}

// refuseGrowth asks the machine only if some call would add to the partition.
func (g *Group) refuseGrowth(calls []replication.Call) *kv.Error {
	if !slices.ContainsFunc(calls, func(call replication.Call) bool { return call.Op().Grows() }) {
		return nil
	}
	return g.machine.RefuseGrowth()
}

func (g *Group) propose() {
	if len(g.unproposed)+len(g.own) == 0 || g.node.BasicStatus().LeadTransferee != 0 {
		return // they wait for the next leader, or for the transfer to fail
	}
	g.proposeOwn()
	for len(g.unproposed) > 0 && len(g.proposed) < maxOpenEntries {
		room, _ := g.machine.Room()
		room = min(max(room-int64(g.openBytes), int64(g.trickle)), fullEntryBytes)
		count, size, swelling := 0, 0, 0
		for ; count < len(g.unproposed) && int64(size) < room && swelling < maxSwelling; count++ {
			o := g.unproposed[count].Op()
			if size += o.Size(); o.Kind == op.Append || o.Kind == op.Get || o.Kind == op.Scan {
				swelling++
			}
		}
		if count == 0 || !g.proposeEntry(g.unproposed[:count:count], size, nil) {
			return
		}
		g.trickle = 0
		if g.unproposed = g.unproposed[count:]; len(g.unproposed) == 0 {
			g.unproposed = nil
		}
	}
}

// proposeEntry reports whether the library has taken the entry.
func (g *Group) proposeEntry(calls []replication.Call, size int, change *pb.ConfChangeV2) bool {
	data := encodeEntry(g.scheduler.Table().Level(), g.scheduler.Now().UnixNano(), calls, size)
	var err error
	if change == nil {
		err = g.node.Propose(data)
	} else {
		change.Context = data
		err = g.node.ProposeConfChange(change)
	}
	if err == nil {
		g.proposed, g.openBytes = append(g.proposed, proposal{calls: calls, bytes: size}), g.openBytes+size
	}
	return err == nil
}

// abandonCalls finishes every call of a group that does not lead.
func (g *Group) abandonCalls() {
	w, r := g.writes, g.reads
	g.writes, g.reads = writes{}, reads{round: r.round}
	for _, p := range w.proposed {
		g.tell("lost leadership with an entry open")
		finishAll(p.calls, errLeadershipLost)
	}
	for _, calls := range [][]replication.Call{w.unproposed, w.own, r.unconfirmed, r.confirming} {
		finishAll(calls, op.ErrMisrouted)
	}
}

// The data of an entry is its level, the leader's clock, and the operations.
func encodeEntry(at level.Level, now int64, calls []replication.Call, size int) []byte {
	b := codec.AppendInt(append(make([]byte, 0, size+16), byte(at)), now)
	b = codec.AppendUint(b, uint64(len(calls)))
	for _, call := range calls {
		b = call.Op().Append(b)
	}
	return b
}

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
