package feed

import (
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Feed is what one replica keeps for watchers. It must change at one moment with the replica's
// state and records, so it has no lock: its owner holds the lock that guards those.
type Feed struct {
	pool   *Pool
	buffer Buffer
	// nextCommit is closed at the next commit. It is nil while nobody waits.
	nextCommit chan struct{}
	// lastRequest is when a watcher last came.
	lastRequest time.Time
}

// New returns a feed whose changes count against pool. Reset must be called before it is used.
func New(pool *Pool) Feed { return Feed{pool: pool} }

// Reset empties the feed, for a replica that has been loaded from its engine.
func (f *Feed) Reset(p *fsm.Partition) {
	f.buffer = Buffer{}
	f.buffer.threshold.Raise(p.State.Clock)
	f.lastRequest = time.Now()
	f.WakeWatchers()
}

// Commit takes the changes of the entries that have led from one state to another.
func (f *Feed) Commit(before, after *fsm.Partition, effects *fsm.Effects) {
	if after.State.Watch.LastWatch != before.State.Watch.LastWatch {
		f.lastRequest = time.Now()
	}
	f.buffer.threshold.Raise(effects.Unbuffered)
	if len(effects.Changes) > 0 {
		f.buffer.add(f.pool, before.Descriptor.Range, effects.Changes, after.State.Clock)
	}
	f.WakeWatchers()
}

// Fork returns a copy of the change buffer, for the other half of a split or a merge.
func (f *Feed) Fork() Buffer { return f.buffer.fork() }

// Inherit gives the right half of a split the change buffer of the whole.
func (f *Feed) Inherit(buffer Buffer) { f.buffer = buffer }

// Merge takes in the change buffer of a merge's right half. leftKeys is this partition's old range.
func (f *Feed) Merge(leftKeys kv.Range, merge *fsm.Merge, right Buffer) {
	right.threshold.Raise(merge.Unbuffered)
	f.buffer = joinBuffers(&f.buffer, leftKeys, &right, merge.Right.Range)
}

// WakeWatchers has the waiting watchers look at the replica again.
func (f *Feed) WakeWatchers() {
	if f.nextCommit != nil {
		close(f.nextCommit)
		f.nextCommit = nil
	}
}

// Maintain drops evicted changes, and must be called from time to time while the feed is Buffered.
// It must also be called as a follower once more when the replica has become the leader.
func (f *Feed) Maintain(p *fsm.Partition, leads bool) {
	f.buffer.dropEvicted(p.Descriptor.Range)
	// A follower cannot tell whether anyone watches, so it assumes that someone does.
	if !leads && p.State.Watch.Mode != records.Unwatched {
		f.lastRequest = time.Now()
	}
}

// Buffered reports whether the change buffer holds anything.
func (f *Feed) Buffered() bool { return len(f.buffer.batches) > 0 }

// Idle returns for how long no watcher has come.
func (f *Feed) Idle() time.Duration { return time.Since(f.lastRequest) }
