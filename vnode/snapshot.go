package vnode

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Capture implements replication.Machine.
func (m *machine) Capture() *replication.Snapshot {
	d, state := m.partition.Descriptor, &m.partition.State
	spans := records.Spans(d.Range)
	if state.InDataPlane() {
		spans = spans[:1] // The protocol's queue is each replica's own.
	}
	return &replication.Snapshot{
		SnapshotHeader: replication.SnapshotHeader{Descriptor: *d, Applied: state.Applied, State: state.Encode()},
		Data:           m.engine.Snapshot(),
		Spans:          spans,
	}
}

// Restore implements replication.Machine.
//
// The snapshot may come from after splits and merges that this replica has not seen. So the
// replicas that the partition has merged with are removed, and so are the keys that it has given up.
func (m *machine) Restore(header *replication.SnapshotHeader, staged *store.Staged) error {
	d := &header.Descriptor
	merged := m.siblings.stopOthersWithin(d.Range, &m.applied)
	// heldUpTo is where the keys end that this replica and the merged ones hold.
	heldUpTo := m.Descriptor().Range.End
	for _, other := range merged {
		m.logEvent("a Raft snapshot took the place of a merged replica")
		heldUpTo = other.Descriptor().Range.End
		if err := stageEndOfLog(staged, other.Descriptor().Log); err != nil {
			return err
		}
	}
	for _, span := range records.Spans(kv.Range{Start: d.Range.End, End: heldUpTo}) {
		if err := staged.Replace(span); err != nil {
			return err
		}
	}
	if err := records.StageReplica(staged, header); err != nil {
		return err
	}
	if m.dataPlane != nil {
		if err := m.stageLocalState(staged, header, merged, heldUpTo); err != nil {
			return err
		}
	}
	if err := m.ingest(staged, d.Log); err != nil {
		return err
	}
	m.host.notices.transacting.add(d.Log)
	for _, other := range merged {
		m.siblings.remove(other)
	}
	return nil
}

func (m *machine) ingest(staged *store.Staged, log lut.LogID) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := staged.Ingest(); err != nil {
		return err
	}
	return m.load(log)
}

// stageLocalState carries the data plane's local state into the view of a snapshot, which leaves
// the replica's cells as they are.
//
// The replica skips some views. But if it is in the chain of the snapshot's view, it was left out
// of none of them, because it would have had to answer in order to come back.
func (m *machine) stageLocalState(staged *store.Staged, header *replication.SnapshotHeader, merged []*applied, heldUpTo []byte) error {
	d := &header.Descriptor
	state, err := records.DecodeState(header.State)
	if err != nil {
		return err
	}
	local := m.localState().Share(1)
	for _, other := range merged {
		local = local.Join(other.localState())
	}
	leftOut := state.View.Chain.Excludes(m.host.self)
	gainsKeys := bytes.Compare(heldUpTo, d.Range.End) < 0
	if leftOut || gainsKeys {
		local = local.OutOfSync()
	}
	if err := local.Stage(staged, d.Log); err != nil {
		return err
	}
	if leftOut {
		return staged.Replace(dataplane.QueueSpan(d.Range))
	}
	return nil
}
