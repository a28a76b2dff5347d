// Package abd makes each key a linearizable register, with no leader. It is part of the
// server and no API.
//
// It is the algorithm of Attiya, Bar-Noy and Dolev over consistent quorums, after Arad,
// Shafaat and Haridi, "CATS: Linearizability and Partition Tolerance in Scalable and
// Self-Organizing Key-Value Stores". The partition's Raft log decides the views, where CATS
// runs Paxos. Package quorum runs the rounds, and any voter may coordinate them.
//
// The invariant is that once an operation has returned, a majority durably holds a cell at
// least as new as the cell that the operation wrote or read. Any two majorities intersect, so
// every later operation sees that cell or a newer one.
//
// A write takes two rounds, each of which is a request from the client:
//
//  1. Read the key at a majority, and pick a timestamp above every timestamp found. Taking the
//     timestamp from a clock alone would fail: after a write from a host with a fast clock, a
//     later write could get a lower timestamp and be ignored.
//  2. Store the cell with that timestamp at a majority.
//
// The client keeps the timestamp between the rounds. If a retry picked a new timestamp, one write
// could take effect twice, before and after another client's write.
//
// A read takes one round or two:
//
//  1. Read the key at a majority, and merge the cells.
//  2. Unless all those replicas agreed, store the merged cell at a majority before answering.
//     The cell may come from an unfinished write that has reached only a minority. Without this
//     write-back, a later read could miss that minority and return an older value.
//
// A read that finds an expired value writes its tombstone back in the same way, so that a
// coordinator with a slower clock cannot return the value afterwards.
package abd

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/quorum"
)

// majority is the quorum size that replication.Copies takes for a majority.
const majority = 0

// Protocol is the replication.Protocol of abd schemas.
type Protocol struct{}

// Check implements replication.Protocol.
func (Protocol) Check(rules kv.Rules, _ int) error { return replication.CheckPlain(rules) }

// Traits implements replication.Protocol.
func (Protocol) Traits(kv.Rules) op.Traits { return op.Traits{DataPlane: true, Stamped: true} }

// Resolver implements replication.Protocol.
func (Protocol) Resolver(kv.Rules) replication.Resolver { return replication.LastWriter{} }

// Review implements replication.Protocol.
func (Protocol) Review(_ *replication.View, statuses []replication.ReplicaStatus) replication.Assessment {
	return quorum.Review(statuses, majority)
}

// Start implements replication.Protocol.
func (Protocol) Start(view *replication.View, env replication.Environment) replication.Instance {
	return instance{quorum.New(view, env, replication.LastWriter{})}
}

// instance is the replication.Instance of one voter.
type instance struct{ *quorum.Rounds }

// Submit implements replication.Instance.
func (in instance) Submit(call replication.Call) {
	switch call.Op().Kind {
	case op.Stamp:
		in.Stamp(call, majority)
	case op.Get, op.Scan:
		in.read(call)
	default:
		in.WriteStamped(call, majority)
	}
}

// read runs the two rounds of a read.
func (in instance) read(call replication.Call) {
	in.Read(replication.QueryOf(call.Op(), in.View.Range), majority, func(found *quorum.Found, failure *kv.Error) {
		finish := func(failure *kv.Error) {
			if failure != nil {
				in.Env.Finish(call, op.Failed(failure))
			} else {
				in.Env.Finish(call, found.Result(call.Op(), in.Resolver, found.Now))
			}
		}
		if failure != nil || len(found.Stale) == 0 {
			finish(failure)
			return
		}
		in.Env.LogEvent("a read wrote back what it found")
		in.Write(found.Stale, majority, finish)
	})
}
