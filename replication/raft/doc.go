// Package raft runs a host's Raft groups, one for each vnode, on etcd's raft
// library. It is part of the server and no API.
//
// A Group has no goroutine, timer, connection or file. Whatever happens to it
// lands in its inbox, and one of the Scheduler's few workers then gives it a
// turn: step the messages, propose the waiting writes as shared entries, confirm
// the waiting reads with one round, append, apply, answer.
//
// A worker never waits for the disk to sync. It appends without a sync and hands
// the syncer every message that vouches for the append: votes, calls for them, and
// acknowledgements to the leader and to the group itself. The syncer sends them
// after one fsync for all groups. So an entry is committed only once a majority
// has synced it, and it is applied, and its writes answered, only after that.
//
// A group with nothing to do sleeps: it is not ticked and sends nothing. Any
// call or message wakes it, and so does a change in the health of a host that it
// has a member on. No clock has a part in safety; leases are not used.
package raft
