// Package plan splits, merges and moves partitions. It is part of the server and no API.
//
// # Plans
//
// A Plan is recorded in the zero partition, where it locks its key range against all other
// plans. The manager, which runs on the zero partition's leader, carries the plan out as a Run:
// a series of reconfiguration Commands, each of which a partition applies in its own Raft log.
// Only that log can order a change against the partition's writes.
//
// The difficulty is that the manager can be replaced at any step, and that a deposed manager's
// commands may still be on their way. Two invariants make that harmless:
//
//   - A plan's last command fences the partition, which then refuses that plan's commands. Only
//     after that does the lookup table take the final result and unlock the range. So the table
//     never misses a change. Without the fence, a late command could change a partition after
//     its plan had been reported as abandoned.
//   - A partition remembers the latest plan that has sent it a command (see Guard), and refuses
//     the commands of earlier plans.
//
// A Run stores nothing. It learns from the partitions' replies how far the plan has got, so a
// new manager simply starts a new Run.
//
// # Moves
//
// A move changes a partition's hosts, one Reshape command at a time:
//
//  1. Add a learner on each new host. The learner is sent a Raft snapshot.
//  2. Once the learners have caught up, enter a joint configuration, in which every decision needs a
//     majority of the old voters and a majority of the new voters.
//  3. Report the joint configuration to the table. The table must name the new hosts before the old hosts
//     can go, or requests might find no replica.
//  4. Leave the joint configuration. The outgoing voters become learners.
//  5. Remove those learners, and fence the partition.
//
// Adding the new voter and then removing the old voter would pass through a group of even size,
// in which two replicas may share a zone. Losing that zone would then cost the majority.
//
// # Splits
//
// A split is a single Divide command. Each replica writes two descriptors in place of one, and
// both halves are fenced. No record is copied, because a host's storage engine keeps all its
// partitions in one key order.
//
// Only the partition's deduplication records are copied, a bounded number with each Divide. While
// some are left, the reply is Unfinished, and the run sends the command again.
//
// # Merges
//
// In a merge the left partition absorbs its right neighbour. The two have separate logs, so every
// replica of the left partition must find the same final state of the right one on its own host:
//
//  1. Move the right partition onto the hosts of the left partition.
//  2. Confirm that every host has both replicas. This only avoids a freeze that cannot succeed.
//  3. Freeze the right partition. It then serves nothing, so its state is final.
//  4. Confirm that every host has the frozen replica on disk. A majority would not do: a host
//     whose right replica lagged would absorb incomplete data.
//  5. Apply Absorb in the left partition's log, which widens its range and fences it.
//  6. Send Fence for as long as the reply is Unfinished. Each command moves some more of the right
//     partition's deduplication records.
//
// # Abandoning a plan
//
// A plan that is stuck is abandoned by fencing its partitions as they are, after leaving any
// joint configuration and removing any learners. Fencing goes from left to right, because it thaws a frozen
// partition: the right partition may serve again only once the left can no longer absorb it.
//
// # In-memory partitions
//
// An in-memory replica loses its state when its host restarts. While a majority is left, a Refill
// replaces the lost members as a move would. Without a majority no command can be applied. A Halt
// then replaces any other plan and stops the surviving replicas. It ends in a Resume for each part
// of its range, which creates a successor: a new partition with one member, made from the best
// survivor or else empty.
//
// Run and Apply are step machines, with no clock, socket or goroutine.
package plan
