// Package async replicates with quorums of any size, and lets replicas catch up
// later. It is part of the server and no API.
//
// It follows DeCandia and others, "Dynamo: Amazon's Highly Available Key-value Store".
// Any voter leads an operation. What a quorum has missed reaches the others in three
// ways: a read repairs what it finds stale, the leader of a write keeps a hint for each
// voter that did not acknowledge it, and package repair compares Merkle trees.
//
// Quorums are not sloppy: only a partition's own voters hold its cells.
package async

import (
	"cmp"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/quorum"
)

// Protocol is a replication.Protocol.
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
	return op.Traits{DataPlane: true, Stamped: rules.Conflicts != kv.KeepSiblings, Siblings: rules.Conflicts == kv.KeepSiblings}
}

// Resolver implements replication.Protocol.
func (Protocol) Resolver(rules kv.Rules) replication.Resolver {
	if rules.Conflicts == kv.KeepSiblings {
		return keepSiblings{}
	}
	return replication.LastWriter{}
}

// Review implements replication.Protocol.
func (Protocol) Review(view *replication.View, standings []replication.ReplicaStatus) replication.Assessment {
	return quorum.Review(standings, view.Rules.WriteQuorum)
}

// Start implements replication.Protocol.
func (p Protocol) Start(view *replication.View, port replication.Environment) replication.Instance {
	c := &carrier{Rounds: quorum.New(view, port, p.Resolver(*view.Rules)), rules: *view.Rules}
	c.Missed = c.hint
	return c
}

type carrier struct {
	*quorum.Rounds
	rules kv.Rules
	hints []*hints
}

func (c *carrier) Submit(call replication.Call) {
	switch kind := call.Op().Kind; {
	case kind == op.Stamp:
		c.Stamp(call, 1)
	case kind.Reads():
		c.read(call)
	case c.Server(call.Op().Version == 0) != c.View.Self.Host:
		c.Port.Finish(call, op.Failed(op.ErrMisrouted))
	case c.rules.Conflicts == kv.KeepSiblings:
		c.writeSibling(call)
	default:
		c.WriteStamped(call, c.rules.WriteQuorum)
	}
}

// Server keeps a voter on its way out from beginning a sibling. If the era ended first, the
// only copy would leave with it, and no try could learn the outcome.
func (c *carrier) Server(write bool) kv.HostID {
	if write && c.rules.Conflicts == kv.KeepSiblings && !c.View.Self.Stays() {
		for _, m := range c.View.Voters() {
			if m.Stays() && c.Port.Up(m.Host) {
				return m.Host
			}
		}
	}
	return c.View.Self.Host
}

func (c *carrier) read(call replication.Call) {
	size := c.rules.ReadQuorum
	if call.Op().Latest { // one that meets every write's quorum
		if size = 0; c.rules.WriteQuorum != 0 {
			size = max(len(c.View.Voters())-c.rules.WriteQuorum+1, 1)
		}
	}
	c.Read(replication.QueryOf(call.Op(), c.View.Range), size, func(found *quorum.Found, failure *kv.Error) {
		if failure != nil {
			c.Port.Finish(call, op.Failed(failure))
			return
		}
		if len(found.Stale) > 0 {
			c.Port.LogEvent("a read repaired a replica")
			c.Write(found.Stale, 1, func(*kv.Error) {})
		}
		c.Port.Finish(call, found.Result(call.Op(), c.Order, found.Now))
	})
}
