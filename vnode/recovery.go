package vnode

import (
	"errors"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// recovery is a host's part in unsafe recovery: it stops the replicas of partitions that have lost
// their majority for good, and makes successors from them. A successor has a new log, so the old
// partition's other replicas can never join it if they come back.
type recovery struct {
	lifecycle *lifecycle
	// resuming is held to make a successor in memory, because two managers may ask at once.
	resuming pace.Lock
}

// Salvage stops the replicas of these logs, with their entries applied up to the first merge.
func (r *recovery) Salvage(logs []lut.LogID) {
	for _, log := range logs {
		if v := r.lifecycle.index.withLog(log); v != nil {
			v.group.Salvage(isMerge)
		}
	}
}

// isMerge reports whether an entry is a merge. Salvage stops there, because the right half's replica
// may be salvaged too.
func isMerge(entry replication.Entry) bool {
	if len(entry.Ops) == 0 || entry.Ops[0].Kind != op.Reconfigure {
		return false
	}
	command, _ := codec.Unmarshal[plan.Command](entry.Ops[0].Value)
	return command.Verb == plan.Absorb
}

// Recreate makes new partitions from the records of a salvaged replica, each with this host as its
// one member. The successors are in order and lie within the replica's range. The rest of that
// range is deleted.
func (r *recovery) Recreate(source lut.LogID, successors []lut.Descriptor) error {
	v := r.lifecycle.index.withLog(source)
	if v == nil {
		return errDestroyed
	}
	// Only this replica is barred, because the log may live on elsewhere with other keys.
	return r.replace(v, v.group.Replica(), successors, func(*records.State) {})
}

// replace puts successors in the place of a vnode, and bars its log's replicas up to last. amend may
// change each successor's first state.
func (r *recovery) replace(v *Vnode, last lut.ReplicaID, successors []lut.Descriptor, amend func(*records.State)) error {
	l, engine := r.lifecycle, v.machine.engine
	source := v.Descriptor().Log
	if err := l.claims.claimVnode(v); err != nil {
		return err
	}
	defer l.claims.release(source)
	v.group.Stop()
	unwanted, err := uncovered(v.Descriptor().Range, successors)
	if err != nil {
		return err
	}

	batch := engine.NewBatch()
	defer batch.Discard()
	if err := writeSuccessors(batch, &v.machine.applied, successors, amend); err != nil {
		return l.host.fault(err)
	}
	for _, keys := range unwanted {
		records.DeleteSpans(&batch.Writes, keys)
	}
	deleteReplica(&batch.Writes, source, last)
	if err := errors.Join(batch.Commit(), engine.Sync()); err != nil {
		return l.host.fault(err)
	}

	l.remove(&v.machine.applied)
	for i := range successors {
		if err := l.start(&successors[i], true); err != nil {
			return err
		}
	}
	return nil
}

// uncovered returns the parts of owned that lie before, between and after the successors.
func uncovered(owned kv.Range, successors []lut.Descriptor) (parts []kv.Range, err error) {
	rest := owned
	for i := range successors {
		keys := successors[i].Range
		if keys.Empty() || !keys.Intersect(rest).Equal(keys) {
			return nil, errors.New("a successor does not lie within the salvaged replica")
		}
		parts = append(parts, kv.Range{Start: rest.Start, End: keys.Start})
		rest.Start = keys.End
	}
	return append(parts, rest), nil
}

func writeSuccessors(batch *store.Batch, source *applied, successors []lut.Descriptor, amend func(*records.State)) error {
	share := 1 / float64(len(successors))
	local := source.localState().Share(share)
	local.InSync = true // What this replica has is now all that there is.
	survivor := source.state()
	survivor.Size = source.size()
	firstKey := source.Descriptor().Range.Start
	for i := range successors {
		d := &successors[i]
		state := fsm.SuccessorState(survivor, d.Log, share)
		amend(&state)
		writeReplica(&batch.Writes, d, &state, local)
		if state.InDataPlane() {
			continue
		}
		if err := fsm.InheritDedupRecords(batch, &survivor, firstKey, d.Range.Start); err != nil {
			return err
		}
	}
	return nil
}

// DestroyZero destroys this host's replica of the zero partition, if it has one.
func (r *recovery) DestroyZero() error {
	l := r.lifecycle
	v := l.index.withLog(lut.ZeroLog)
	if v == nil {
		return nil
	}
	if err := l.destroy(v, v.group.Replica()); err != nil {
		return err
	}
	return l.host.fault(l.host.scheduler.Disk.Sync())
}

// RecreateZero makes a new zero partition from the records that fill writes.
func (r *recovery) RecreateZero(d *lut.Descriptor, fill func(*store.Batch) error) error {
	l := r.lifecycle
	existing, err := l.claims.claim(d)
	if err != nil {
		return err
	}
	defer l.claims.release(d.Log)
	if existing != nil {
		return errExists
	}
	disk := l.host.scheduler.Disk
	batch := disk.NewBatch()
	defer batch.Discard()
	if err := fill(batch); err != nil {
		return err
	}
	WriteInitial(&batch.Writes, d)
	if err := errors.Join(batch.Commit(), disk.Sync()); err != nil {
		return l.host.fault(err)
	}
	return l.start(d, true)
}

// Halted is what a host has left of some logs in memory, which it runs no more.
type Halted struct {
	Incarnation uint64        `msgpack:"Boot"`
	Replicas    []ReplicaInfo `msgpack:"Remains"`
}

// Halt salvages this host's replicas of logs in memory, and bars the host from making others. A log
// must come after the log that it may be split from, because salvage may apply that split.
func (r *recovery) Halt(logs []lut.LogID) (Halted, error) {
	l := r.lifecycle
	halted := Halted{Incarnation: l.host.incarnation}
	for _, log := range logs {
		w := l.host.scheduler.Memory.NewWrites()
		records.PutReplicaTombstone(w, log, records.EveryReplica)
		if err := w.Commit(); err != nil {
			return Halted{}, l.host.fault(err)
		}
		// From here on no claim can make a replica of the log. An earlier claim is either still held,
		// or has put its vnode into the index.
		if l.claims.claimed(log) {
			return Halted{}, errBusy
		}
		if v := l.index.withLog(log); v != nil {
			v.group.Salvage(isMerge)
			halted.Replicas = append(halted.Replicas, v.Info())
		}
	}
	return halted, nil
}

// Resume makes a plan's successor to a partition in memory, unless this host has done so.
func (r *recovery) Resume(id plan.ID, successor *plan.Successor) error {
	r.resuming.Lock()
	defer r.resuming.Unlock()
	l, d := r.lifecycle, &successor.Descriptor
	amend := func(state *records.State) {
		state.Guard = plan.Guard{Plan: id} // No command of an earlier plan may reach the successor.
		state.Retired = state.Retired || successor.Retired
	}
	source := l.index.withLog(successor.Source)
	if source == nil {
		return r.resumeEmpty(d, amend)
	}
	name := l.host.tables.Table().Name(d.Range)
	if err := r.replace(source, records.EveryReplica, []lut.Descriptor{*d}, amend); err != nil {
		return err
	}
	l.host.log.Warn("a partition in memory has lost its majority, and resumes from this host's replica: its last writes may be lost", "partition", name)
	return nil
}

func (r *recovery) resumeEmpty(d *lut.Descriptor, amend func(*records.State)) error {
	l := r.lifecycle
	existing, err := l.claims.claim(d)
	if err != nil {
		return err
	}
	defer l.claims.release(d.Log)
	if existing != nil {
		return nil
	}
	state := fsm.InitialState(d)
	amend(&state)
	w := l.host.scheduler.Memory.NewWrites()
	writeReplica(w, d, &state, dataplane.EmptyLocalState())
	if err := w.Commit(); err != nil {
		return l.host.fault(err)
	}
	l.host.log.Warn("a partition in memory has lost all its replicas, and resumes empty", "partition", l.host.tables.Table().Name(d.Range))
	return l.start(d, true)
}
