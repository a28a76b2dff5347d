package quorum

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// A write takes two calls. The first finds a timestamp and changes nothing, and the
// second writes a cell with it. Each may be repeated at any replica, so a retry needs
// no receipt: it writes the same cell again.

// versionSpread keeps writes that have seen the same version from showing the same
// next one. Their timestamps differ in any case.
const versionSpread = 1 << 16

var errInterrupted = kv.ErrOutcomeUnknown.Withf("too few of the partition's replicas have acknowledged the write")

// Stamp answers an op.Stamp with a version above all that a quorum has for the key.
func (r *Rounds) Stamp(call replication.Call, size int) {
	o := call.Op()
	r.Read(replication.QueryOf(o, r.View.Range), size, func(found *Found, failure *kv.Error) {
		if failure != nil {
			r.Port.Finish(call, op.Failed(failure))
			return
		}
		result, seen := op.Result{Number: found.Now}, max(o.After, r.View.ClosedTimestamp)
		for _, item := range found.Items {
			if seen = max(seen, item.Version); item.Live(found.Now) {
				result.Version = item.Version
			}
		}
		result.Seen = max(seen+1, kv.Version(max(found.Now, 0))) + kv.Version(replication.CellOf(o, 0, 0).Writer%versionSpread)
		r.Port.Finish(call, result)
	})
}

// WriteStamped answers a Put or a Delete whose Version and Number come from a Stamp.
func (r *Rounds) WriteStamped(call replication.Call, size int) {
	o := call.Op()
	refusal := r.Refuse(size)
	if o.Version <= r.View.ClosedTimestamp {
		r.Port.LogEvent("a write was fenced")
		refusal = op.ErrTimestampClosed
	}
	if refusal != nil {
		r.Port.Finish(call, op.Failed(refusal))
		return
	}
	r.Write([]replication.Item{{Key: o.Key, Cell: replication.CellOf(o, o.Version, o.Number)}}, size, func(failure *kv.Error) {
		if failure != nil {
			r.Port.Finish(call, op.Failed(errInterrupted))
		} else {
			r.Port.Finish(call, op.Result{Version: o.Version, Seen: o.Version})
		}
	})
}
