package vnode

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/vnode/internal/feed"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// appliedBatch is a batch of applied entries on its way to the engine, with all that must be published
// at the same moment.
type appliedBatch struct {
	batch     *store.Batch
	partition fsm.Partition
	effects   fsm.Effects
	// local is the data plane's local state after the batch. It is set if a view has begun.
	local *dataplane.LocalState

	// rightHalf is set if a split has made a replica here, and rightChanges is then its change buffer.
	rightHalf    *lut.Descriptor
	rightChanges feed.Buffer
	// merged is the replica that a merge has taken over.
	merged *applied
}

// Apply implements replication.Machine.
func (m *machine) Apply(entries []replication.Entry) (count int, err error) {
	b := appliedBatch{batch: m.engine.NewBatch()}
	defer b.batch.Discard()
	b.partition, b.effects, err = fsm.Apply(b.batch, &m.partition, &m.caches, entries)
	if err != nil {
		return 0, err
	}
	for _, event := range b.effects.Events {
		m.logEvent(event)
	}
	if err := m.addLocalWrites(&b); err != nil {
		return 0, err
	}
	if err := m.commit(&b); err != nil {
		return 0, err
	}
	count = b.effects.Entries
	m.noteExpiries(&b.effects, entries[count-1].Results != nil)
	return count, m.announce(&b, proposedHere(entries[:count]))
}

// proposedHere reports whether this replica has proposed the last of some entries that is not empty.
func proposedHere(entries []replication.Entry) bool {
	for i := len(entries) - 1; i >= 0; i-- {
		if len(entries[i].Ops) > 0 {
			return entries[i].Results != nil
		}
	}
	return false
}

// addLocalWrites adds to the batch what a reconfiguration means for this host alone.
func (m *machine) addLocalWrites(b *appliedBatch) (err error) {
	if d := b.partition.Descriptor; d != m.partition.Descriptor {
		if _, isMember := d.On(m.host.self); !isMember {
			return replication.ErrRemoved
		}
	}
	var local dataplane.LocalState
	beginsView := b.partition.State.View.Number != m.partition.State.View.Number
	if beginsView {
		local = m.localState()
	}
	if split := b.effects.Split; split != nil {
		err = m.writeRightHalf(b, local.Share(1-split.LeftShare))
		local = local.Share(split.LeftShare)
	}
	if b.effects.Merge != nil {
		if err := m.takeOverRightHalf(b); err != nil {
			return err
		}
		local = local.Join(b.merged.localState())
	}
	if beginsView {
		m.writeLocalState(b, local)
	}
	return err
}

// writeRightHalf makes this host's replica of a split's right half.
func (m *machine) writeRightHalf(b *appliedBatch, local dataplane.LocalState) error {
	split := b.effects.Split
	destroyed, err := m.siblings.claimRightHalf(split.Right)
	if err != nil {
		return err
	}
	if destroyed {
		// This replica is replaying the split long after the host got its replica of the right
		// half from a Raft snapshot, and lost that replica again to a move.
		records.DeleteSpans(&b.batch.Writes, split.Right.Range)
		return nil
	}
	m.logEvent("split a partition")
	writeReplica(&b.batch.Writes, split.Right, &split.State, local)
	b.rightHalf = split.Right
	return nil
}

// takeOverRightHalf ends this host's replica of a merge's right half. Its records stay.
func (m *machine) takeOverRightHalf(b *appliedBatch) error {
	merge := b.effects.Merge
	right := m.siblings.stopForMerge(merge.Right.Log)
	if right == nil && m.host.tables.Table().Dropped(merge.Right.Schema()) {
		return replication.ErrRemoved
	}
	// Every host confirmed this before the entry was proposed. So the right half's intents, and
	// the deduplication records that the state machine has just read from it, are final too.
	if right == nil || right.state().Guard != merge.Guard || !right.Descriptor().Range.Equal(merge.Right.Range) {
		return fmt.Errorf("the frozen replica of log %d is not here to be merged", merge.Right.Log)
	}
	m.logEvent("merged two partitions")
	deleteReplica(&b.batch.Writes, merge.Right.Log, records.EveryReplica)
	right.withFeed(func(f *feed.Feed, _ *fsm.Partition) { b.rightChanges = f.Fork() })
	b.partition.Intents = b.partition.Intents.Join(right.intents())
	b.merged = right
	return nil
}

// writeLocalState stores the data plane's local state as a view begins.
func (m *machine) writeLocalState(b *appliedBatch, local dataplane.LocalState) {
	d := b.partition.Descriptor
	if b.partition.State.View.Chain.Excludes(m.host.self) {
		if local.InSync {
			m.logEvent("a replica was left out of its chain")
		}
		local = local.OutOfSync()
		b.batch.DeleteSpan(dataplane.QueueSpan(d.Range))
	}
	local.Put(&b.batch.Writes, d.Log)
	b.local = &local
}

// commit makes the batch and its state visible at one moment.
func (m *machine) commit(b *appliedBatch) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := b.batch.Commit(); err != nil {
		return err
	}
	before, after := &m.partition, &b.partition
	if before.Intents.Empty() && !after.Intents.Empty() {
		m.host.notices.transacting.add(after.Descriptor.Log)
	}
	m.feed.Commit(before, after, &b.effects)
	if b.rightHalf != nil {
		b.rightChanges = m.feed.Fork()
	}
	if b.merged != nil {
		m.feed.Merge(before.Descriptor.Range, b.effects.Merge, b.rightChanges)
	}
	if b.local != nil {
		m.dataPlane.SetLocalState(*b.local)
		if b.merged != nil {
			m.dataPlane.RenewLoadID()
		}
	}
	m.partition = b.partition
	m.publishDescriptor()
	return nil
}

// announce tells the rest of the host what a commit has done. led says that this replica proposed it.
func (m *machine) announce(b *appliedBatch, led bool) error {
	for _, delta := range b.effects.Deltas {
		if err := m.host.tables.Apply(delta); err != nil {
			m.host.tables.Replace(m.partition.Zero.Table())
		}
	}
	m.waits.Unlocked(b.effects.Unlocked)
	if b.effects.Removed {
		m.removedRecords.Store(true)
		m.host.garbage.add(m.Descriptor(), b.effects.RemovedBytes+occupied(m.engine, b.effects.Cleared...))
	}
	if b.effects.KeepState {
		m.host.checkpoints.keep(m.Capture())
	}
	if b.effects.PlansChanged {
		pace.Signal(m.host.notices.planned)
	}
	if led {
		m.Grew(m.partition.State.Size.Bytes)
	}
	if b.merged != nil {
		m.siblings.remove(b.merged)
	}
	if b.rightHalf != nil {
		// The host that proposed the split starts an election at once, so that the right half soon has a leader.
		return m.siblings.startRightHalf(b.effects.Split.Partition(), led, b.rightChanges)
	}
	return nil
}
