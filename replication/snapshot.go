package replication

import (
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
)

// SnapshotHeader describes a Raft snapshot.
type SnapshotHeader struct {
	Descriptor lut.Descriptor
	Applied    Position
	// State is the machine's state that is not in the spans.
	State []byte

	// To is the replica that the snapshot is for, and From is the replica that sends it.
	To, From lut.ReplicaID
	// Term is the term in which the sender leads, if the snapshot may replace an existing
	// replica. To create a new replica the sender need not lead, because everything that
	// it has applied is committed.
	Term uint64
}

// Snapshot is a Raft snapshot: a replica's state at one position of its log.
type Snapshot struct {
	SnapshotHeader
	// Data holds the state in Spans. Whoever takes the snapshot must close Data.
	Data  *store.Snapshot
	Spans []store.Span
}
