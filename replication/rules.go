package replication

import (
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// CheckPlain refuses every setting but the protocol's name.
func CheckPlain(rules kv.Rules) error {
	switch {
	case rules.Acks != 0:
		return kv.ErrInvalid.Withf("a schema with %s replication takes no --acks: leave it out, or use --replication chain", rules.Replication)
	case rules != kv.Rules{Replication: rules.Replication}:
		return kv.ErrInvalid.Withf("a schema with %s replication takes no --read-quorum, --write-quorum or --conflicts: leave it out, or use --replication async", rules.Replication)
	default:
		return nil
	}
}

// CheckCount refuses a setting that counts more replicas than there are.
func CheckCount(flag string, count, replicas int) error {
	if count < 0 || count > replicas {
		return kv.ErrInvalid.Withf("%s cannot be %d with %d replicas: use 1 to %d, or more --replicas", flag, count, replicas, replicas)
	}
	return nil
}

// Copies returns what such a setting asks of so many voters.
func Copies(count, voters int) int {
	if count == 0 {
		return voters/2 + 1
	}
	return min(count, voters)
}

// Refuse says why a protocol with these traits cannot honour an operation.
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

// maxLead is how far ahead of a host's clock a client's version may be. Writes follow
// such a version, so one without a bound could use up all that there are.
const maxLead = 365 * 24 * time.Hour

// RefuseAhead refuses a version from a client that is too far ahead. It may be this
// host's clock that is wrong, so the client tries another.
func RefuseAhead(version kv.Version, now int64) *kv.Error {
	if version > kv.Version(max(now, 0))+kv.Version(maxLead) {
		return kv.ErrUnavailable.Withf("the session, context or timestamp is over a year ahead of the host's clock: begin a new one, or set the clock")
	}
	return nil
}
