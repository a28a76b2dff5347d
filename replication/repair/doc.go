// Package repair is the anti-entropy of the data plane: it makes a partition's replicas hold
// the same cells. It is part of the server and no API.
//
// One replica, usually the Raft leader, runs a Job on behalf of all. Every request of a job
// names its view and fails in any other, so what a job concludes holds for that one view.
//
//  1. Review collects the status of every voter, and has the protocol assess them. The result
//     may be a view change, which must commit before anything else is done.
//  2. Sync compares this replica with each voter that has answered, by a Merkle tree, and merges
//     the differences in both directions. Afterwards each of those voters durably holds
//     everything that any of them held when it answered.
//  3. Purge says whether the removal of tombstones can advance.
//
// Merging cells is commutative and idempotent, so writes continue while a job runs, and an
// interrupted job does no harm. The same pass repairs missed writes, completes backfills, lets
// a joint configuration end, and shows when tombstones may be removed.
//
// # Backfilling
//
// A replica is backfilling while it may lack acknowledged writes: for example after it was
// created from a Raft snapshot, or left out of a chain. A snapshot is not enough, because it
// copies a single replica, and in the data plane no single replica need hold every write.
// A backfilling replica accepts new writes, but the protocols do not rely on it for old ones.
//
// A Sync ends the backfill only if the protocol has found that the voters which answered hold
// every acknowledged write between them, or that no other voter will return. Those voters had
// durably entered the view when they answered, so a write of an earlier view cannot still be
// acknowledged without being seen. Finally, a replica refuses to finish if it has been reloaded
// since it answered, because it may have lost the unsynced cells that the job sent it.
package repair
