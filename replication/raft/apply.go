package raft

import (
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/replication"
)

// maxHeldBytes bounds the entries that a follower holds back.
const maxHeldBytes = 128 << 10

// committed is what the library has handed out to be applied.
//
// Nobody waits for a follower to apply users' writes. So it holds them until the
// next tick, or until anything else happens, and applies them as one batch: with
// many partitions most entries have a single write, and a batch costs as much again.
type committed struct {
	held      []replication.Entry
	heldBytes int
	// whenApplied is what the library must then be told.
	whenApplied []*pb.Message
	// mayHold is set during a turn in which nothing but entries has come.
	mayHold bool
}

// onlyEntries reports whether an inbox has nothing but the usual flow to a follower.
func (in *inbox) onlyEntries() bool {
	return len(in.calls) == 0 && !in.ticked && !in.nudged && !in.unfinished &&
		!slices.ContainsFunc(in.messages, func(m *Message) bool { return !m.is(pb.MsgApp) })
}

// takeCommitted takes a MsgStorageApply.
func (g *Group) takeCommitted(m *pb.Message) error {
	hold := g.mayHold
	for _, stored := range m.GetEntries() {
		g.held = append(g.held, replication.Entry{})
		entry := &g.held[len(g.held)-1]
		if err := decodeEntry(stored, entry); err != nil {
			return err
		}
		if entry.Term == g.leadTerm {
			entry.Results = make([]op.Result, len(entry.Ops))
		}
		g.heldBytes += len(stored.GetData()) + entryOverheadBytes
		hold = hold && len(entry.Ops) > 0 && !entry.Ops[0].Kind.Internal()
	}
	if g.whenApplied = append(g.whenApplied, m.GetResponses()...); hold && g.heldBytes < maxHeldBytes {
		return nil
	}
	return g.apply()
}

// apply has the machine evaluate the held entries, and answers their calls.
func (g *Group) apply() error {
	entries, responses := g.held, g.whenApplied
	g.held, g.heldBytes, g.whenApplied = nil, 0, nil
	for len(entries) > 0 {
		was := g.machine.Descriptor()
		count, err := g.machine.Apply(entries)
		if err != nil {
			return err
		}
		for i := range entries[:count] {
			g.answer(&entries[i])
		}
		if entries = entries[count:]; g.machine.Descriptor() != was {
			g.viewChanged(was)
		}
	}
	for _, response := range responses {
		g.step(response)
	}
	return nil
}

func (g *Group) answer(entry *replication.Entry) {
	if len(entry.Results) == 0 {
		return
	}
	p := g.proposed[0]
	g.proposed[0], g.proposed, g.openBytes = proposal{}, g.proposed[1:], g.openBytes-p.bytes
	g.orderOpen = g.orderOpen && entry.Ops[0].Kind != op.Reconfigure
	for i, call := range p.calls {
		call.Finish(entry.Results[i])
	}
}
