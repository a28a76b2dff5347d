package vnode

import (
	"errors"
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/replication/transfer"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

var errNoRoom = errors.New("the memory store has no room for the replica")

// reservation is the claim for a Raft snapshot on its way in. It implements transfer.Reservation.
type reservation struct {
	lifecycle *lifecycle
	header    *replication.SnapshotHeader
	engine    *store.Engine
	// existing is the vnode that the snapshot brings up to date, or nil if it makes a new one.
	existing *Vnode
}

// reserve makes room for a Raft snapshot, or says why the snapshot is not wanted.
func reserve(l *lifecycle, header *replication.SnapshotHeader) (transfer.Reservation, error) {
	d, host := &header.Descriptor, l.host
	if state, err := records.DecodeState(header.State); err != nil || state.Applied != header.Applied {
		return nil, errors.Join(codec.ErrMalformed, err)
	}
	if self, _ := d.On(host.self); self.Replica != header.To {
		return nil, fmt.Errorf("replica %d is not on this host", header.To)
	}
	if !d.InMemory && host.scheduler.Peers.Full(host.self, kv.Disk) {
		return nil, kv.ErrDiskFull
	}
	// A host holds one replica of a partition, so a newer replica proves the older one removed.
	if old := l.index.withLog(d.Log); old != nil && old.group.Replica() < header.To {
		if err := l.destroy(old, old.group.Replica()); err != nil {
			return nil, err
		}
	}
	existing, err := l.claims.claim(d)
	if err != nil {
		return nil, err
	}
	if fromLeader := header.Term != 0; existing != nil && !fromLeader {
		l.claims.release(d.Log)
		return nil, errExists
	}
	return &reservation{lifecycle: l, header: header, engine: host.scheduler.EngineOf(d), existing: existing}, nil
}

func (r *reservation) Spans() []store.Span  { return records.Spans(r.header.Descriptor.Range) }
func (r *reservation) Stage() *store.Staged { return r.engine.Stage() }
func (r *reservation) Release()             { r.lifecycle.claims.release(r.header.Descriptor.Log) }

// Fits lets snapshots take a memory store a quarter over its cap. Writes overshoot the cap too, and
// a host that has restarted must be able to hold what its neighbours do. A replica that is behind
// is always replaced, or no delete could reach it.
func (r *reservation) Fits() error {
	held, capBytes := r.engine.Held()
	if r.existing == nil && held > capBytes+capBytes/4 {
		return errNoRoom
	}
	return nil
}

func (r *reservation) Install(staged *store.Staged) (err error) {
	if r.existing != nil {
		err = r.restore(staged)
	} else {
		err = r.create(staged)
	}
	if err == nil {
		r.lifecycle.host.log.Info("took in a partition", "log", r.header.Descriptor.Log, "index", r.header.Applied.Index)
	}
	return err
}

func (r *reservation) restore(staged *store.Staged) error {
	if r.existing.machine.dataPlane != nil {
		// Only the replica's view is behind. It may have cells that no other replica has, so it
		// takes none of the snapshot's contents.
		staged = r.Stage()
		defer staged.Discard()
	}
	if running := r.existing.group.Restore(r.header, staged); !running {
		return errDestroyed
	}
	return nil
}

func (r *reservation) create(staged *store.Staged) error {
	if err := r.ingestNew(staged); err != nil {
		return r.lifecycle.host.fault(err)
	}
	return r.lifecycle.start(&r.header.Descriptor, false)
}

func (r *reservation) ingestNew(staged *store.Staged) error {
	if err := records.StageReplica(staged, r.header); err != nil {
		return err
	}
	if d := &r.header.Descriptor; d.Rules != nil {
		self, _ := d.On(r.lifecycle.host.self)
		local := dataplane.LocalState{Newcomer: self.Role == lut.Learner}
		if err := local.Stage(staged, d.Log); err != nil {
			return err
		}
	}
	return staged.Ingest()
}
