// Package feed serves watchers from a replica's applied state.
//
// A watcher keeps its own position: the version up to which it has every change. It asks each
// partition's leader for the changes after that position. Each answer has a resolved timestamp, which
// promises that no change at or below it is still to come, and which becomes the watcher's new position.
//
// The resolved timestamp is the partition's clock or, if that is lower, the clock stored in the oldest
// intent that may write a watched key. That is because a
// transaction across partitions commits at a version that another partition picks, and that may
// be below this partition's clock. Giving out changes simply as they are applied would therefore
// not give them in the order of their versions, and no one version could be a watcher's position.
//
// Changes come from one of two sources:
//
//   - op.Follow reads the change buffer, which has every recent change in memory. Every replica
//     keeps one, so a new leader goes on where the old one stopped.
//   - op.CatchUp scans the records and the tombstones for the last change to each key. A watcher
//     uses it for the initial contents, and when the buffer no longer reaches back to its position.
//
// The partition keeps nothing for any one watcher, so a slow watcher costs it nothing.
//
// Watchers are served outside the Raft group's turns, by a replica that believes it leads. There is
// no ReadIndex round, because a replica that is behind only gives an earlier resolved timestamp, which is still true.
package feed
