// Package dataplane hosts the protocols that carry a schema's data outside its partitions' logs:
// abd, async and chain. It is part of the server and no API.
//
// Such a partition still has a Raft group, but its log decides only the partition's views. A
// Replica follows the log from view to view. In each view it starts a new instance of the protocol,
// gives the instance its storage and its network, and passes it only that view's messages.
//
// The replicas of one partition may hold different cells, so they need repair. The host that leads
// the log schedules that (scheduler.go), and package repair carries it out.
//
// # Refilling
//
// A replica that may lack acknowledged writes is backfilling. It is new, it has lost its state, or
// it has been left out of a chain. It takes new writes, but no read relies on it. The invariant is:
//
//	A replica that is marked as in sync holds every write that it has acknowledged, and every
//	write that was acknowledged before it was last refilled.
//
// Refilling goes so:
//
//  1. The backfilling replica alerts the leader, again and again.
//  2. The leader reviews the partition: it asks each voter for its status. The protocol says
//     whether the voters that have answered hold every acknowledged write between them.
//  3. If they do, the leader merges their cells, and sends each what it lacks.
//  4. The leader tells the replica that it is in sync. The replica stores that after its cells.
//
// Every request names the view, and fails in any other. The last also names the replica's load id,
// which changes whenever the replica restarts or gains keys. Without that, a replica that lost the
// merged cells in a crash between steps 3 and 4 would be marked as in sync.
//
// Copying one other replica, as Raft does, would not be enough, because no single replica need
// hold every acknowledged write.
package dataplane
