package kv

// Replication names a schema's replication protocol.
type Replication string

// The protocols.
const (
	// Raft makes every operation linearizable, through a log on a majority of replicas.
	Raft Replication = "raft"
	// ABD makes gets, puts and deletes linearizable with no leader, so that the loss of
	// a replica causes no pause.
	ABD Replication = "abd"
	// Async reads and writes quorums of any size, and its replicas agree in the end.
	Async Replication = "async"
	// Chain is causally consistent, and spreads reads over all replicas.
	Chain Replication = "chain"
)

// Conflicts says what an Async schema does with concurrent writes to a key.
type Conflicts string

// The choices.
const (
	// LastWriter keeps the write with the later timestamp.
	LastWriter Conflicts = "last-writer"
	// KeepSiblings keeps them all, for the application to merge.
	KeepSiblings Conflicts = "siblings"
)

// Limits on the values that one key holds with KeepSiblings. The bytes include a few for each value.
const (
	MaxSiblings      = 64
	MaxSiblingsBytes = 1 << 20
)

// Rules says how a schema is replicated. A number that is zero means a majority of
// the replicas.
type Rules struct {
	Replication Replication `json:"replication" msgpack:",omitempty"`
	// ReadQuorum, WriteQuorum and Conflicts are for Async.
	ReadQuorum  int       `json:"read_quorum,omitempty" msgpack:",omitempty"`
	WriteQuorum int       `json:"write_quorum,omitempty" msgpack:",omitempty"`
	Conflicts   Conflicts `json:"conflicts,omitempty" msgpack:",omitempty"`
	// Acks is how many replicas of a Chain have a write before it is acknowledged.
	Acks int `json:"acks,omitempty" msgpack:",omitempty"`
}
