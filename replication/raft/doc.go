// Package raft runs a host's Raft groups, one for each vnode, on etcd's raft library
// ("the library" below). It is part of the server and no API.
//
// A Group has no goroutine, timer, connection or file. Whatever happens to a group lands
// in its inbox, and one of the Scheduler's few workers then gives the group a turn: it
// steps the messages, proposes the waiting writes as shared entries, confirms the waiting
// reads with one round, appends, applies and answers. A worker never waits for the log to
// be synced. No clock has a part in safety, and leases are not used.
//
// The Group itself only decides the order in which things happen (turn.go). The state
// belongs to its parts, and each part's comment explains its mechanism:
//
//	inbox       what has happened since the last turn
//	outbox      addresses messages, and sends them at once or through the syncer
//	diskLog     the log and the vote, in the storage engine and the log file
//	truncator   how much of the log is kept
//	leadership  whether this replica leads, and transfers to a better leader
//	elections   campaigns that do not wait for an election timeout
//	proposals   writes on their way through the log
//	reads       reads that wait for ReadIndex
//	applier     committed entries on their way to the state machine
//	quiescence  whether the group is ticked
//	snapshots   Raft snapshots from and to this replica
//
// All groups share these:
//
//	syncer      holds back messages until what they acknowledge is durable
//	rotator     frees the log file's older segment
//	hostRounds  confirms the reads of all groups with one round for a pair of hosts
//	pacer       keeps large values from crowding out another schema's small writes
//	backlog     spreads out the elections after a start or a failure
//
// members.go explains how the members of a group change.
package raft
