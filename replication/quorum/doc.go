// Package quorum reads and writes cells at quorums of a view's voters. It is shared by the
// leaderless protocols, abd and async. It is part of the server and no API.
//
// A round is one request to all voters, which ends when a quorum has answered. Any voter may
// coordinate a round. The goal is that a read quorum meets every write quorum that is large
// enough to overlap with it, even while members change and hosts crash. Four rules give that:
//
//   - A round counts only answers from its own view. Otherwise two rounds could each reach a
//     quorum of a different set of members, with no replica in common.
//   - In a joint configuration a round needs a quorum of the old voters and a quorum of the new voters.
//   - A replica acknowledges a write, and shows a cell to a read, only once it is synced.
//     Otherwise a crash could take back what a quorum was seen to hold.
//   - A voter that is backfilling does not answer reads, because it may lack acknowledged
//     writes. An incoming voter is the exception: see countsInReads.
package quorum
