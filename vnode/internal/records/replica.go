package records

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// A replica's items in store.States. The descriptor rarely changes, and the state changes with
// every entry. Item 2 is package dataplane's.
const (
	descriptorItem = 0
	stateItem      = 1
)

// EveryReplica in a replica tombstone says that the log has ended.
const EveryReplica lut.ReplicaID = math.MaxUint64

func descriptorKey(log lut.LogID) []byte { return store.States.Numbered(uint64(log), descriptorItem) }

func stateKey(log lut.LogID) []byte { return store.States.Numbered(uint64(log), stateItem) }

func replicaSpan(log lut.LogID) store.Span {
	return store.Span{Start: store.States.Numbered(uint64(log)), End: store.States.Numbered(uint64(log) + 1)}
}

func replicaTombstoneKey(log lut.LogID) []byte { return store.ReplicaTombstones.Numbered(uint64(log)) }

// Logs returns, in order, the logs of which the engine holds a replica.
func Logs(from store.Reader) (logs []lut.LogID, err error) {
	err = from.Ascend(store.States.All(), func(engineKey, _ []byte) (bool, error) {
		log := lut.LogID(binary.BigEndian.Uint64(withoutSpace(engineKey)))
		if bytes.Equal(engineKey, descriptorKey(log)) {
			logs = append(logs, log)
		}
		return true, nil
	})
	return logs, err
}

// LoadReplica returns a replica's descriptor and state.
func LoadReplica(from store.Reader, log lut.LogID) (*lut.Descriptor, State, error) {
	stored, _, err := from.Get(descriptorKey(log))
	if err != nil {
		return nil, State{}, err
	}
	descriptor, err := codec.Unmarshal[lut.Descriptor](stored)
	if err != nil {
		return nil, State{}, err
	}
	stored, _, err = from.Get(stateKey(log))
	if err != nil {
		return nil, State{}, err
	}
	state, err := DecodeState(stored)
	return &descriptor, state, err
}

// PutDescriptor stores a replica's descriptor.
func PutDescriptor(w *store.Writes, d *lut.Descriptor) { w.Set(descriptorKey(d.Log), codec.Marshal(d)) }

// PutState stores a replica's state.
func PutState(w *store.Writes, log lut.LogID, state *State) { w.Set(stateKey(log), state.Encode()) }

// StageReplica replaces all of a replica's items with the descriptor and the state of a Raft snapshot.
func StageReplica(staged *store.Staged, header *replication.SnapshotHeader) error {
	log := header.Descriptor.Log
	if err := staged.Replace(replicaSpan(log)); err != nil {
		return err
	}
	if err := staged.Set(descriptorKey(log), codec.Marshal(header.Descriptor)); err != nil {
		return err
	}
	return staged.Set(stateKey(log), header.State)
}

// DeleteReplica removes a replica's descriptor and state.
func DeleteReplica(w *store.Writes, log lut.LogID) {
	w.Delete(descriptorKey(log))
	w.Delete(stateKey(log))
}

// PutReplicaTombstone bars this host from making any replica of a log up to last. A replica that
// came back empty would have forgotten its votes, and could elect a second leader in one term.
func PutReplicaTombstone(w *store.Writes, log lut.LogID, last lut.ReplicaID) {
	w.Set(replicaTombstoneKey(log), codec.AppendUint(nil, uint64(last)))
}

// HasReplicaTombstone reports whether this host is barred from making a replica.
func HasReplicaTombstone(from store.Reader, log lut.LogID, replica lut.ReplicaID) (bool, error) {
	stored, _, err := from.Get(replicaTombstoneKey(log))
	r := codec.NewReader(stored)
	return replica <= lut.ReplicaID(r.Uint()), err
}

// StageEndOfLog removes all of a replica's items, and leaves a tombstone for EveryReplica.
func StageEndOfLog(staged *store.Staged, log lut.LogID) error {
	if err := staged.Replace(replicaSpan(log)); err != nil {
		return err
	}
	key := replicaTombstoneKey(log)
	if err := staged.Replace(kv.Only(key)); err != nil {
		return err
	}
	return staged.Set(key, codec.AppendUint(nil, uint64(EveryReplica)))
}
