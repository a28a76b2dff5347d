package quorum

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// A last-writer-wins write takes two requests from the client. Stamp finds a timestamp and
// changes nothing. WriteStamped then writes a cell with that timestamp. Either request may be
// repeated at any replica, and needs no deduplication record: a retry writes the same cell again.

// versionSpread makes it unlikely that two concurrent writes show clients the same version.
// Their timestamps differ in any case, by Cell.Writer.
const versionSpread = 1 << 16

var errInterrupted = kv.ErrOutcomeUnknown.Withf("too few of the partition's replicas have acknowledged the write")

// Stamp answers an op.Stamp. The result's Seen is a version above the key's version at a
// quorum, above the client's last version, and above the closed timestamp. Its Number is the
// time from which a time to live counts, and its Version is that of the key's live value, if any.
func (r *Rounds) Stamp(call replication.Call, size int) {
	o := call.Op()
	r.Read(replication.QueryOf(o, r.View.Range), size, func(found *Found, failure *kv.Error) {
		if failure != nil {
			r.Env.Finish(call, op.Failed(failure))
			return
		}
		result := op.Result{Number: found.Now}
		seen := max(o.After, r.View.ClosedTimestamp)
		for _, item := range found.Items {
			seen = max(seen, item.Version)
			if item.Live(found.Now) {
				result.Version = item.Version
			}
		}
		spread := kv.Version(replication.CellOf(o, 0, 0).Writer % versionSpread)
		result.Seen = max(seen+1, kv.Version(max(found.Now, 0))) + spread
		r.Env.Finish(call, result)
	})
}

// WriteStamped answers a Put or a Delete whose Version and Number come from a Stamp.
func (r *Rounds) WriteStamped(call replication.Call, size int) {
	o := call.Op()
	refusal := r.Refuse(size)
	if o.Version <= r.View.ClosedTimestamp {
		// A tombstone that supersedes this write may have been removed already.
		r.Env.LogEvent("a write was below the closed timestamp")
		refusal = op.ErrTimestampClosed
	}
	if refusal != nil {
		r.Env.Finish(call, op.Failed(refusal))
		return
	}
	item := replication.Item{Key: o.Key, Cell: replication.CellOf(o, o.Version, o.Number)}
	r.Write([]replication.Item{item}, size, func(failure *kv.Error) {
		if failure != nil {
			r.Env.Finish(call, op.Failed(errInterrupted))
		} else {
			r.Env.Finish(call, op.Result{Version: o.Version, Seen: o.Version})
		}
	})
}
