package replication

import (
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// Refuse returns why a protocol with these traits cannot honour an operation, or nil if it
// can. A state machine may store these errors, so their text must not change.
func Refuse(o *op.Op, name kv.Replication, traits op.Traits) *kv.Error {
	var what string
	switch {
	case len(o.Context) > 0 && !traits.Siblings && o.Kind < op.Txn:
		return kv.ErrInvalid.Withf("this schema keeps no siblings, so a write takes no context: leave it out")
	case o.Kind == op.Stamp && !traits.Stamped:
		return kv.ErrInvalid.Withf("%s replication gives no timestamps: use a client of the host's version", name)
	case !traits.DataPlane:
		return nil
	case o.Kind.Transacts() || o.Kind == op.QueueAtKey:
		what = "a transaction"
	case o.Kind.Watches():
		what = "a watch"
	case o.Kind == op.Incr:
		what = "an increment"
	case o.Kind == op.Append:
		what = "an append"
	case o.Kind == op.DeleteRange:
		what = "an atomic delete of a range"
	case o.Condition != op.Always:
		what = "a conditional write"
	case !o.ID.IsZero() && o.ID.Sequence == 0:
		what = "an idempotency key"
	case traits.Stamped && !o.Kind.Reads() && o.Version == 0:
		what = "a write with no timestamp"
	default:
		return nil
	}
	return kv.ErrInvalid.Withf("%s replication cannot honour %s: use a schema with raft replication", name, what)
}

// maxLead is how far ahead of a host's clock a client's version may be. Later writes get
// higher versions than the client's, so without a bound one client could exhaust them all.
const maxLead = 365 * 24 * time.Hour

// RefuseAhead refuses a version from a client that is too far ahead. It may be this
// host's clock that is wrong, so the client tries another.
func RefuseAhead(version kv.Version, now int64) *kv.Error {
	if version > kv.Version(max(now, 0))+kv.Version(maxLead) {
		return kv.ErrUnavailable.Withf("the session, context or timestamp is over a year ahead of the host's clock: begin a new one, or set the clock")
	}
	return nil
}
