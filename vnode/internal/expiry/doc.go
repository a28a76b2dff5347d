// Package expiry lets a leader find the records that have expired, at a cost that follows what is
// due and not what is stored.
//
// The stored index of expiries is in the order of keys, so that a split or a merge moves none of
// it. A pass over that index, as level 1 makes, reads millions of items to find one. An index in the
// order of time would find the item at once, but a split would have to divide it item by item.
//
// So the leader keeps a Summary of the stored index in memory, which knows the earliest expiry in
// each block of a few hundred keys. The leader reads only the blocks that are due, outside the log,
// and proposes the keys that it finds there as an op.Expire. A host's Queue has its partitions in the
// order in which they are due.
//
// None of this is replicated, and no result depends on it: the entry looks at each record again.
// A new leader begins with one block that is due, and so reads the stored index once.
package expiry
