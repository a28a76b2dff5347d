package raft

const (
	// The log is cut in steps of this size, or the smaller when the group sleeps.
	trimBytes       = 2 << 20
	trimAsleepBytes = 16 << 10

	// A leader keeps this much log for a member that is down. Beyond that an
	// image is cheaper.
	keptForDownBytes = 16 << 20
	// It keeps more for one that is up, so that a replica which has just been
	// sent an image under load does not need another.
	keptForUpBytes = 256 << 20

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
	step := int64(trimBytes)
	if g.asleep {
		step = trimAsleepBytes
	}
	if index := min(g.unneeded, applied); g.log.bytesThrough(index) >= step {
		return g.log.truncate(index)
	}
	return nil
}

// lastUnneeded returns the last entry that a leader keeps for no member.
func (g *Group) lastUnneeded() uint64 {
	index := g.machine.Applied().Index
	for _, member := range g.machine.Descriptor().Members {
		kept := int64(keptForDownBytes)
		if g.up(member.Host) {
			kept = keptForUpBytes
		}
		has := max(g.progress(member.Replica).Match, g.imageIndex(member.Replica))
		if g.log.bytes()-g.log.bytesThrough(has) <= kept {
			index = min(index, has)
		}
	}
	return index
}
