package raft

// trimBytes is the step in which a log is cut. It is small so that most entries
// are deleted while they are still in the engine's memory, and never reach an sstable.
const trimBytes = 16 << 10

// The limits on a log go by the size at which a partition splits, as that is about
// what an image costs instead.
const (
	// A leader keeps an eighth for a member that is down. For one that is up it
	// keeps twice the size, so that a replica which has just been sent an image
	// under load does not need another.
	keptForDownDivisor  = 8
	keptForUpFactor     = 2
	leastKeptForUpBytes = 4 * maxInflightBytes

	// maxRecentBytes bounds the applied entries kept in memory for followers.
	maxRecentBytes = 4 << 20
)

// trimLog drops applied entries from memory, and from the disk once no replica
// needs them. Followers go by what the leader tells them, so that whichever
// leads next can still bring the others up to date from its log.
func (g *Group) trimLog() error {
	applied := g.machine.Applied().Index
	if !g.leads() {
		g.log.release(applied)
	} else if len(g.log.recent) > 0 || g.unneeded < applied {
		g.unneeded = g.lastUnneeded()
		if g.log.release(g.unneeded); g.log.bytesThrough(applied)-g.log.bytesThrough(g.unneeded) > maxRecentBytes {
			g.log.release(applied)
		}
	}
	if index := min(g.unneeded, applied); g.log.bytesThrough(index) >= trimBytes {
		g.tell("truncated a log")
		if err := g.log.truncate(index); err != nil {
			return err
		}
	}
	g.noteLogBytes()
	return nil
}

func (g *Group) noteLogBytes() { g.logBytes.Store(g.log.bytes()) }

// LogBytes returns about how much the replica's log holds.
func (g *Group) LogBytes() int64 { return g.logBytes.Load() }

// lastUnneeded returns the last entry that a leader keeps for no member.
func (g *Group) lastUnneeded() uint64 {
	index, splitBytes := g.machine.Applied().Index, g.scheduler.Table().Settings.SplitBytes
	for _, member := range g.machine.Descriptor().Members {
		kept := splitBytes / keptForDownDivisor
		// An image can leave before a ping has found its host up again.
		if g.up(member.Host) || g.sendsImage(member.Replica) {
			kept = max(keptForUpFactor*splitBytes, leastKeptForUpBytes)
		}
		match := g.progress(member.Replica).Match
		// A replica that skipped a split by an image would lose the other half's cells. Such
		// a log has only changes of view.
		if has := max(match, g.imageIndex(member.Replica)); g.beside != nil {
			index = min(index, match)
		} else if g.log.bytes()-g.log.bytesThrough(has) <= kept {
			index = min(index, has)
		}
	}
	return index
}
