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

// commit is a batch of applied entries on its way to the engine, with all that must be published
// at the same moment.
type commit struct {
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
	c := commit{batch: m.engine.NewBatch()}
	defer c.batch.Discard()
	c.partition, c.effects, err = fsm.Apply(c.batch, &m.partition, &m.caches, entries)
	if err != nil {
		return 0, err
	}
	for _, event := range c.effects.Events {
		m.logEvent(event)
	}
	if err := m.addHostsWrites(&c); err != nil {
		return 0, err
	}
	if err := m.commit(&c); err != nil {
		return 0, err
	}
	count = c.effects.Entries
	return count, m.announce(&c, proposedHere(entries[:count]))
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

// addHostsWrites adds to the batch what a reconfiguration means for this host alone.
func (m *machine) addHostsWrites(c *commit) (err error) {
	if d := c.partition.Descriptor; d != m.partition.Descriptor {
		if _, isMember := d.On(m.host.self); !isMember {
			return replication.ErrRemoved
		}
	}
	var local dataplane.LocalState
	beginsView := c.partition.State.View.Number != m.partition.State.View.Number
	if beginsView {
		local = m.localState()
	}
	if split := c.effects.Split; split != nil {
		err = m.writeRightHalf(c, local.Share(1-split.LeftShare))
		local = local.Share(split.LeftShare)
	}
	if c.effects.Merge != nil {
		if err := m.takeOverRightHalf(c); err != nil {
			return err
		}
		local = local.Join(c.merged.localState())
	}
	if beginsView {
		m.writeLocalState(c, local)
	}
	return err
}

// writeRightHalf makes this host's replica of a split's right half.
func (m *machine) writeRightHalf(c *commit, local dataplane.LocalState) error {
	split := c.effects.Split
	destroyed, err := m.siblings.claimRightHalf(split.Right)
	if err != nil {
		return err
	}
	if destroyed {
		// This replica is replaying the split long after the host got its replica of the right
		// half from a Raft snapshot, and lost that replica again to a move.
		records.DeleteSpans(&c.batch.Writes, split.Right.Range)
		return nil
	}
	m.logEvent("split a partition")
	writeReplica(&c.batch.Writes, split.Right, &split.State, local)
	c.rightHalf = split.Right
	return nil
}

// takeOverRightHalf ends this host's replica of a merge's right half. Its records stay.
func (m *machine) takeOverRightHalf(c *commit) error {
	merge := c.effects.Merge
	right := m.siblings.stopForMerge(merge.Right.Log)
	if right == nil && m.host.tables.Table().Dropped(merge.Right.Schema()) {
		return replication.ErrRemoved
	}
	// Every host confirmed this before the entry was proposed.
	if right == nil || right.state().Guard != merge.Guard || !right.Descriptor().Range.Equal(merge.Right.Range) {
		return fmt.Errorf("the frozen replica of log %d is not here to be merged", merge.Right.Log)
	}
	m.logEvent("merged two partitions")
	deleteReplica(&c.batch.Writes, merge.Right.Log, records.EveryReplica)
	right.withFeed(func(f *feed.Feed, _ *fsm.Partition) { c.rightChanges = f.Fork() })
	c.merged = right
	return nil
}

// writeLocalState stores the data plane's local state as a view begins.
func (m *machine) writeLocalState(c *commit, local dataplane.LocalState) {
	d := c.partition.Descriptor
	if c.partition.State.View.Chain.Excludes(m.host.self) {
		if local.InSync {
			m.logEvent("a replica was left out of its chain")
		}
		local = local.OutOfSync()
		c.batch.DeleteSpan(dataplane.QueueSpan(d.Range))
	}
	local.Put(&c.batch.Writes, d.Log)
	c.local = &local
}

// commit makes the batch and its state visible at one moment.
func (m *machine) commit(c *commit) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := c.batch.Commit(); err != nil {
		return err
	}
	before, after := &m.partition, &c.partition
	if before.Intents.Empty() && !after.Intents.Empty() {
		m.host.notices.transacting.add(after.Descriptor.Log)
	}
	m.feed.Commit(before, after, &c.effects)
	if c.rightHalf != nil {
		c.rightChanges = m.feed.Fork()
	}
	if c.merged != nil {
		m.feed.Merge(before.Descriptor.Range, c.effects.Merge, c.rightChanges)
	}
	if c.local != nil {
		m.dataPlane.SetLocalState(*c.local)
		if c.merged != nil {
			m.dataPlane.RenewLoadID()
		}
	}
	m.partition = c.partition
	m.publishDescriptor()
	return nil
}

// announce tells the rest of the host what a commit has done. led says that this replica proposed it.
func (m *machine) announce(c *commit, led bool) error {
	for _, delta := range c.effects.Deltas {
		if err := m.host.tables.Apply(delta); err != nil {
			m.host.tables.Replace(m.partition.Zero.Table())
		}
	}
	m.waits.Unlocked(c.effects.Unlocked)
	if c.effects.Removed {
		m.removedRecords.Store(true)
	}
	if c.effects.KeepState {
		m.host.checkpoints.keep(m.Capture())
	}
	if c.effects.PlansChanged {
		pace.Signal(m.host.notices.planned)
	}
	if led {
		m.Grew(m.partition.State.Size.Bytes)
	}
	if c.merged != nil {
		m.siblings.remove(c.merged)
	}
	if c.rightHalf != nil {
		// The host that led the whole campaigns at once, so that the right half soon has a leader.
		return m.siblings.startRightHalf(c.rightHalf, led, c.rightChanges)
	}
	return nil
}
