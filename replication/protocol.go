package replication

import (
	"iter"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Protocol replicates a schema's data in the data plane. Its methods are pure functions:
// all state is in the Instances that it starts.
//
// A protocol does not repair replicas itself. The leader of the partition's Raft group
// collects a ReplicaStatus from each voter, has the protocol Review them, and then merges
// the voters' cells (package repair).
type Protocol interface {
	// Check refuses rules that the protocol cannot follow with this many replicas.
	Check(rules kv.Rules, replicas int) error
	// Traits tells clients and routers how to use a schema with these rules.
	Traits(kv.Rules) op.Traits
	// Resolver returns the rule by which two cells of one key are merged.
	Resolver(kv.Rules) Resolver
	// Start returns the instance that runs the protocol on one voter, for one view. A
	// protocol may need more of the environment than this interface: see chain.QueueStore.
	Start(*View, Environment) Instance
	// Review decides what repair may do. It is given the status of every voter, in the
	// order of the view's members.
	Review(*View, []ReplicaStatus) Assessment
}

// Instance runs a protocol on one replica, for one view. It is a step machine, with no
// goroutine, clock or socket. Its messages may be lost, duplicated and reordered, but they
// reach only instances of the same view.
type Instance interface {
	// Submit takes a Get, a Scan, a Stamp, or an unconditional Put or Delete.
	Submit(Call)
	// Receive takes a data message from another instance, or from this instance itself.
	Receive(from lut.Member, body []byte)
	// Tick is called ten times a second for as long as Flush reports true.
	Tick()
	// Flush ends a batch of calls to the methods above. It reports whether the instance
	// needs ticks.
	Flush() (busy bool)
	// Server returns the host to which a read or a write should be sent, or zero if none
	// can serve it.
	Server(write bool) kv.HostID
	// FillStatus sets the fields of a ReplicaStatus that only the protocol knows.
	FillStatus(*ReplicaStatus)
	// Stop finishes every open call. The instance is not used afterwards.
	Stop()
}

// Environment gives an Instance its storage, network and clock. The methods return no
// errors: after a local fault, the environment lets none of the instance's messages or
// results out.
type Environment interface {
	// Get returns a copy of a key's cell, or the zero Cell.
	Get(key []byte) Cell
	// Walk yields the cells of a range in key order. Each item is valid only until the next.
	Walk(r kv.Range, reverse bool) iter.Seq[Item]
	// Merge merges an item into its key's stored cell, using the schema's Resolver.
	Merge(Item)
	// Durable reports whether a key's cell is synced. For a nil key it reports whether all
	// cells are.
	Durable(key []byte) bool
	// Backfilling reports whether the replica may lack acknowledged writes.
	Backfilling() bool

	// Send sends a data message. A replica may send to itself.
	Send(to lut.Member, body []byte)
	// SendSynced sends a data message once everything stored so far is durable.
	SendSynced(to lut.Member, body []byte)
	// Finish answers a call.
	Finish(Call, op.Result)
	// FinishSynced answers a call once everything stored so far is durable.
	FinishSynced(Call, op.Result)

	// Up reports whether a host seems reachable. The answer may be wrong.
	Up(kv.HostID) bool
	// Now returns the wall clock, in Unix nanoseconds.
	Now() int64
	// Alert asks the Raft leader to review and repair the partition soon.
	Alert()
	// LogEvent logs that a rare path was taken. The fault tests look for these messages.
	LogEvent(what string)
}
