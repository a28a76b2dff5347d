package raft

import "sync/atomic"

// truncationStepBytes is the least that a truncation removes from the engine. It is small so that most entries
// are deleted while they are still in the engine's memory, and never reach an sstable.
const truncationStepBytes = 16 << 10

// The limits on a log go by the size at which a partition splits, as that is about what a Raft
// snapshot costs instead.
const (
	// A leader keeps an eighth of that size for a member that is down.
	keptForDownDivisor = 8
	// For a member that is up it keeps twice the size, so that a replica which has just been
	// sent a snapshot under load does not need another.
	keptForUpFactor     = 2
	leastKeptForUpBytes = 4 * maxInflightBytes

	// maxRecentBytes bounds the applied entries that a leader keeps in memory though the engine has them.
	maxRecentBytes = 4 << 20
)

// truncator drops applied entries from memory, and from the disk once no member needs them.
//
// The leader works out the last entry that it keeps for no member (diskLog.truncatable), and sends
// that index with its messages. Followers go by the leader's index and not by what they have
// applied, so that whichever leads next can still bring the others up to date from its log.
type truncator struct {
	replica    *replica
	log        *diskLog
	leadership *leadership
	snapshots  *snapshots
	// keepForAllMembers lifts the limits, for a group with a data plane. A replica that skipped a
	// split by a Raft snapshot would lose the data of the other half. Such a log stays small, as
	// it has only changes of view.
	keepForAllMembers bool

	// logBytes may be read by any goroutine.
	logBytes atomic.Int64
}

// truncate drops what can go. It is called whenever the group has advanced.
func (t *truncator) truncate() error {
	log := t.log
	applied := t.replica.machine.Applied().Index
	leads := t.leadership.leads()
	if leads && log.truncatable < applied {
		t.updateTruncatable()
	}
	through := min(log.truncatable, applied)
	// Entries that only the log file has cost nothing to truncate.
	if through > log.lastInEngine || log.bytesThrough(through) >= truncationStepBytes {
		if err := log.truncate(through); err != nil {
			return err
		}
	}
	if leads && log.bytesThrough(applied)-log.bytesThrough(through) <= maxRecentBytes {
		log.evict(through)
	} else {
		log.evict(applied)
	}
	t.publishLogBytes()
	return nil
}

func (t *truncator) publishLogBytes() { t.logBytes.Store(t.log.bytes()) }

// updateTruncatable works out, at a leader, the last entry that is kept for no member.
func (t *truncator) updateTruncatable() {
	index := t.replica.machine.Applied().Index
	splitBytes := t.replica.host.Table().Settings.SplitBytes
	for _, member := range t.replica.descriptor().Members {
		match := t.replica.progress(member.Replica).Match
		if t.keepForAllMembers {
			index = min(index, match)
			continue
		}
		snapshotIndex, sendingSnapshot := t.snapshots.transferTo(member.Replica)
		limit := splitBytes / keptForDownDivisor
		// A snapshot can leave before a ping has found the member's host up again.
		if t.replica.up(member.Host) || sendingSnapshot {
			limit = max(keptForUpFactor*splitBytes, leastKeptForUpBytes)
		}
		memberHas := max(match, snapshotIndex)
		if t.log.bytesAfter(memberHas) <= limit {
			index = min(index, memberHas)
		}
	}
	t.log.truncatable = index
}
