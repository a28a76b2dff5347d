package raft

import (
	"sync/atomic"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// maxHeldBytes bounds the entries that a follower holds back.
const maxHeldBytes = 128 << 10

// applier takes committed entries from the library, has the machine apply them, and hands the
// results to the calls that wait for them.
//
// Nobody waits for a follower to apply users' writes. So a follower holds such entries until
// the next tick, or until anything other than an append happens, and applies them as one batch.
// With many partitions most entries have a single write, and a batch of its own would double
// the cost of each.
type applier struct {
	replica    *replica
	leadership *leadership
	proposals  *proposals
	pacer      *pacer
	// descriptorChanged is called after an entry that has replaced the descriptor old, and
	// before the next entry is applied.
	descriptorChanged func(old *lut.Descriptor)

	held      []replication.Entry
	heldBytes int
	// responses tell the library that the held entries are applied.
	responses []*pb.Message
	// notedSmallWrite says that the pacer has been told of a small write since the group's last tick.
	notedSmallWrite bool
}

// takeCommitted takes the entries of a MsgStorageApply. It applies them, unless mayHold is set
// and they are all users' writes.
func (a *applier) takeCommitted(m *pb.Message, mayHold bool) error {
	for _, stored := range m.GetEntries() {
		a.held = append(a.held, replication.Entry{})
		entry := &a.held[len(a.held)-1]
		if err := decodeEntry(stored, entry); err != nil {
			return err
		}
		if entry.Term == a.leadership.term {
			// This replica proposed the entry, so calls wait for its results.
			entry.Results = make([]op.Result, len(entry.Ops))
		}
		a.heldBytes += len(stored.GetData()) + entryOverheadBytes
		fromUsers := len(entry.Ops) > 0 && !entry.Ops[0].Kind.Internal()
		mayHold = mayHold && fromUsers
		if fromUsers && !a.notedSmallWrite && !isLarge(stored) {
			a.notedSmallWrite = true
			a.pacer.noteSmallWrite(a.replica.descriptor().Schema())
		}
	}
	a.responses = append(a.responses, m.GetResponses()...)
	if mayHold && a.heldBytes < maxHeldBytes {
		return nil
	}
	return a.applyHeld()
}

// taken returns the index of the last entry that the library has given out to be applied.
func (a *applier) taken() uint64 {
	if len(a.held) > 0 {
		return a.held[len(a.held)-1].Index
	}
	return a.replica.machine.Applied().Index
}

// applyHeld has the machine apply the held entries, and finishes their calls.
func (a *applier) applyHeld() error {
	entries := a.held
	responses := a.responses
	a.held = nil
	a.heldBytes = 0
	a.responses = nil
	for len(entries) > 0 {
		old := a.replica.descriptor()
		count, err := a.replica.machine.Apply(entries)
		if err != nil {
			return err
		}
		for i := range entries[:count] {
			if len(entries[i].Results) > 0 {
				a.proposals.finishOldest(&entries[i])
			}
		}
		entries = entries[count:]
		if a.replica.descriptor() != old {
			a.descriptorChanged(old)
		}
	}
	for _, response := range responses {
		a.replica.step(response)
	}
	return nil
}

// catchUp finds the moment at which a replica that has started is up to date for the first time.
type catchUp struct {
	// target is the first applied index that a leader has reported, or zero.
	target uint64
	// done may be read by any goroutine.
	done atomic.Bool
}

func (c *catchUp) noteLeaderApplied(index uint64) {
	if c.target == 0 {
		c.target = index
	}
}

// update takes the replica's applied position, and the term in which it leads or zero.
func (c *catchUp) update(applied replication.Position, leaderTerm uint64) {
	if c.done.Load() {
		return
	}
	reachedTarget := c.target != 0 && applied.Index >= c.target
	if reachedTarget || applied.Term == leaderTerm {
		c.done.Store(true)
	}
}
