package vnode

import (
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// A stored replica has three owners: package raft has its log, package records its descriptor and
// state, and package dataplane its local state. The functions here make and remove all three.

// WriteInitial writes a replica of a new, empty partition.
func WriteInitial(w *store.Writes, d *lut.Descriptor) {
	state := fsm.InitialState(d)
	writeReplica(w, d, &state, dataplane.EmptyLocalState())
}

// writeReplica writes a replica whose log is empty. local counts only in the data plane.
func writeReplica(w *store.Writes, d *lut.Descriptor, state *records.State, local dataplane.LocalState) {
	records.PutDescriptor(w, d)
	records.PutState(w, d.Log, state)
	if state.InDataPlane() {
		local.Put(w, d.Log)
	}
}

// deleteReplica removes a replica but for its records, and bars the log's replicas up to last.
func deleteReplica(w *store.Writes, log lut.LogID, last lut.ReplicaID) {
	w.DeleteSpan(raft.LogSpan(log))
	records.DeleteReplica(w, log)
	dataplane.DeleteLocalState(w, log)
	records.PutReplicaTombstone(w, log, last)
}

// stageEndOfLog is deleteReplica for a merged replica whose keys a Raft snapshot takes over.
func stageEndOfLog(staged *store.Staged, log lut.LogID) error {
	if err := staged.Replace(raft.LogSpan(log)); err != nil {
		return err
	}
	return records.StageEndOfLog(staged, log)
}
