package repair

import (
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// Grace is the minimum time for which a tombstone is kept. No guarantee depends on it. It only
// spares a write that is still being retried an unknown outcome.
const Grace = op.DedupWindow

// Purge is called after a Sync. It returns the view change that advances the removal of
// tombstones by one step, or nil if there is none. oldest is the lowest GC threshold at which
// any cell of this replica could be removed.
//
// A tombstone may be removed only when no replica can ever again receive the value that it
// deleted. Removing it after a fixed time would fail: a replica that was down for longer would
// bring the value back. So removal takes two view changes:
//
//  1. Raise the closed timestamp, so that no write at or below it begins any more.
//  2. Once a Sync in a view with that closed timestamp has included every voter, raise the GC
//     threshold to it. Every voter then holds every tombstone up to the threshold.
func (j *Job) Purge(oldest kv.Version, now time.Time) *replication.ViewChange {
	closable := kv.Version(max(now.Add(-Grace).UnixNano(), 0))
	notInSync := func(s replication.ReplicaStatus) bool { return !s.Answered || s.Backfilling || !s.Settled }
	switch {
	case !j.View.Steady() || j.Any(notInSync):
		return nil
	case j.View.ClosedTimestamp > j.View.GCThreshold:
		return &replication.ViewChange{Number: j.View.Number, GCThreshold: j.View.ClosedTimestamp}
	case oldest > j.View.GCThreshold && oldest <= closable:
		return &replication.ViewChange{Number: j.View.Number, ClosedTimestamp: closable}
	default:
		return nil
	}
}
