// Package async replicates with quorums of any size, and lets the other replicas catch up
// later. It is part of the server and no API.
//
// It follows DeCandia and others, "Dynamo: Amazon's Highly Available Key-value Store". Any
// voter may coordinate an operation. A write that a replica has missed reaches it in one of
// three ways:
//
//   - Read repair: a read writes back the cells on which its quorum disagreed. Unlike a read
//     in package abd, it does not wait for that.
//   - Hinted handoff: the write's coordinator remembers the key, and sends its cell later (see hints).
//   - Anti-entropy: package repair compares Merkle trees.
//
// Of concurrent writes to a key, either the last writer wins or all are kept (see siblingSet).
//
// Unlike Dynamo's, the quorums are not sloppy: only a partition's own voters hold its cells.
package async

import (
	"cmp"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/quorum"
)

// Protocol is the replication.Protocol of async schemas.
type Protocol struct{}

// Check implements replication.Protocol.
func (Protocol) Check(rules kv.Rules, replicas int) error {
	if c := rules.Conflicts; c != "" && c != kv.LastWriter && c != kv.KeepSiblings {
		return kv.ErrInvalid.Withf("--conflicts cannot be %.80q: use %q or %q", c, kv.LastWriter, kv.KeepSiblings)
	}
	return cmp.Or(
		replication.CheckPlain(kv.Rules{Replication: rules.Replication, Acks: rules.Acks}),
		replication.CheckCount("--read-quorum", rules.ReadQuorum, replicas),
		replication.CheckCount("--write-quorum", rules.WriteQuorum, replicas))
}

// Traits implements replication.Protocol.
func (Protocol) Traits(rules kv.Rules) op.Traits {
	siblings := rules.Conflicts == kv.KeepSiblings
	return op.Traits{DataPlane: true, Stamped: !siblings, Siblings: siblings}
}

// Resolver implements replication.Protocol.
func (Protocol) Resolver(rules kv.Rules) replication.Resolver {
	if rules.Conflicts == kv.KeepSiblings {
		return keepSiblings{}
	}
	return replication.LastWriter{}
}

// Review implements replication.Protocol.
func (Protocol) Review(view *replication.View, statuses []replication.ReplicaStatus) replication.Assessment {
	return quorum.Review(statuses, view.Rules.WriteQuorum)
}

// Start implements replication.Protocol.
func (p Protocol) Start(view *replication.View, env replication.Environment) replication.Instance {
	in := &instance{Rounds: quorum.New(view, env, p.Resolver(*view.Rules)), rules: *view.Rules}
	in.Missed = in.hint
	return in
}

// instance is the replication.Instance of one voter.
type instance struct {
	*quorum.Rounds
	rules kv.Rules
	hints []*hints
}

// Submit implements replication.Instance.
func (in *instance) Submit(call replication.Call) {
	switch kind := call.Op().Kind; {
	case kind == op.Stamp:
		in.Stamp(call, 1) // a quorum of one: the timestamp needs no other replica
	case kind.Reads():
		in.read(call)
	case in.Server(call.Op().Version == 0) != in.View.Self.Host:
		in.Env.Finish(call, op.Failed(op.ErrMisrouted))
	case in.rules.Conflicts == kv.KeepSiblings:
		in.writeSibling(call)
	default:
		in.WriteStamped(call, in.rules.WriteQuorum)
	}
}

// Server implements replication.Instance. Any voter serves any request, except that an outgoing
// voter passes a new sibling write on to a voter that stays. If the view ended before the write
// had spread, its only copy would leave with the outgoing voter, and no retry could learn its outcome.
func (in *instance) Server(write bool) kv.HostID {
	if write && in.rules.Conflicts == kv.KeepSiblings && !in.View.Self.Stays() {
		for _, m := range in.View.Voters() {
			if m.Stays() && in.Env.Up(m.Host) {
				return m.Host
			}
		}
	}
	return in.View.Self.Host
}

// read answers from a read quorum, and starts a read repair if the replicas disagreed.
func (in *instance) read(call replication.Call) {
	size := in.readQuorum(call.Op())
	in.Read(replication.QueryOf(call.Op(), in.View.Range), size, func(found *quorum.Found, failure *kv.Error) {
		if failure != nil {
			in.Env.Finish(call, op.Failed(failure))
			return
		}
		if len(found.Stale) > 0 {
			in.Env.LogEvent("a read repaired a replica")
			in.Write(found.Stale, 1, func(*kv.Error) {})
		}
		in.Env.Finish(call, found.Result(call.Op(), in.Resolver, found.Now))
	})
}

// readQuorum returns the size of a read's quorum. A read that asks for the latest data needs a
// quorum that intersects every write quorum, whatever the schema's --read-quorum is.
func (in *instance) readQuorum(o *op.Op) int {
	switch {
	case !o.Latest:
		return in.rules.ReadQuorum
	case in.rules.WriteQuorum == 0:
		return 0 // writes reach a majority, so a majority is enough
	default:
		return max(len(in.View.Voters())-in.rules.WriteQuorum+1, 1)
	}
}
