// Package vnode runs a host's replicas. It is part of the server and no API.
//
// A Vnode is one replica of one partition. It joins a Raft group to the partition's state machine,
// and carries out what the state machine asks of the host. This package has the goroutines, the
// locks and the wiring. The logic is below it:
//
//	internal/fsm      what each entry of the log does
//	internal/records  how a partition is laid out in the engine
//	internal/intents  write intents, and the queues behind them
//	internal/feed     the change buffer, and serving watchers
//	internal/expiry   how a leader finds the records that have expired
//
// Where a schema's protocol is not raft, the log decides only the partition's views, and package
// dataplane carries the data.
//
// A Set is all the vnodes of a host. It holds to two invariants:
//
//   - No two vnodes overlap, and a Raft snapshot on its way in overlaps only the vnodes that it
//     replaces. They all share one key order in the engine, so each would overwrite the other's records.
//   - A replica that the Set has destroyed never comes back.
package vnode
