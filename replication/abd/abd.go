// Package abd makes each key a linearizable register, with no leader. It is part of
// the server and no API.
//
// It is the algorithm of Attiya, Bar-Noy and Dolev over consistent quorums, after
// Arad, Shafaat and Haridi, "CATS: Linearizability and Partition Tolerance in Scalable
// and Self-Organizing Key-Value Stores". Any voter leads an operation. A write takes a
// timestamp above all that a majority has, and stores its cell at a majority. A read
// merges what a majority has, and unless they agree stores that at a majority before
// it answers, so that no later read can find less.
//
// Views are decided by the partition's log, where CATS runs Paxos.
package abd

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/quorum"
)

const majority = 0

// Protocol is a replication.Protocol.
type Protocol struct{}

// Check implements replication.Protocol.
func (Protocol) Check(rules kv.Rules, _ int) error { return replication.CheckPlain(rules) }

// Traits implements replication.Protocol.
func (Protocol) Traits(kv.Rules) op.Traits { return op.Traits{DataPlane: true, Stamped: true} }

// Resolver implements replication.Protocol.
func (Protocol) Resolver(kv.Rules) replication.Resolver { return replication.LastWriter{} }

// Review implements replication.Protocol.
func (Protocol) Review(_ *replication.View, standings []replication.ReplicaStatus) replication.Assessment {
	return quorum.Review(standings, majority)
}

// Start implements replication.Protocol.
func (Protocol) Start(view *replication.View, port replication.Environment) replication.Instance {
	return carrier{quorum.New(view, port, replication.LastWriter{})}
}

type carrier struct{ *quorum.Rounds }

func (c carrier) Submit(call replication.Call) {
	switch call.Op().Kind {
	case op.Stamp:
		c.Stamp(call, majority)
	case op.Get, op.Scan:
		c.read(call)
	default:
		c.WriteStamped(call, majority)
	}
}

func (c carrier) read(call replication.Call) {
	c.Read(replication.QueryOf(call.Op(), c.View.Range), majority, func(found *quorum.Found, failure *kv.Error) {
		finish := func(failure *kv.Error) {
			if failure != nil {
				c.Port.Finish(call, op.Failed(failure))
			} else {
				c.Port.Finish(call, found.Result(call.Op(), c.Order, found.Now))
			}
		}
		if failure != nil || len(found.Stale) == 0 {
			finish(failure)
			return
		}
		c.Port.LogEvent("a read wrote back what it found")
		c.Write(found.Stale, majority, finish)
	})
}
