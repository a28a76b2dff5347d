// Package replication defines the interfaces between a vnode and the protocols that
// replicate it. It is part of the server and no API.
//
// Every partition has a Raft log. The Raft driver takes Calls, agrees on their order with
// the other replicas, and has the vnode's Machine apply them. A replica that is missing, or
// too far behind, is sent a Snapshot of another replica.
//
// The data of a raft schema goes through that log. The data of an abd, async or chain schema
// travels in the data plane instead, carried by a Protocol. The log then decides only the
// partition's View: its range, its members, and a view number.
//
// In the data plane a replica stores one Cell for each key: a value or a tombstone, with
// its timestamp. A Resolver merges two cells of a key, with the same result in any order.
// Cells may therefore be copied between replicas at any time, and one anti-entropy
// mechanism (package repair) serves every protocol.
package replication
