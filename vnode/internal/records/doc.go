// Package records owns the layout of what a vnode stores: which key of the engine
// holds what, and how each value is encoded. It decides nothing.
//
// A partition's contents lie in five spaces of the engine:
//
//	store.Records     key -> Record
//	store.Expiries    key -> when the key's record expires
//	store.Dedup       key, request slot -> DedupRecord
//	store.Tombstones  key -> Tombstone
//	store.Intents     key -> Intent, and anchor, attempt -> TxnRecord
//
// Each space is in the order of the users' keys, so a partition is one span of
// each. That is why a split or a merge moves no record.
//
// Two more spaces are in the order of logs, and describe the replica itself:
//
//	store.States             log -> the descriptor, and the State
//	store.ReplicaTombstones  log -> the last replica that this host has destroyed
//
// A user's key is always whole here: it begins with the schema's prefix. Only a
// DedupKey and a SweepCursor are keys of the engine.
//
// The Raft log has its layout in package raft. A schema in the data plane stores
// cells in the place of records, and package dataplane has their layout.
package records
