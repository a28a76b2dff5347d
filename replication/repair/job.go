package repair

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// statusTimeout is how long a review waits for the voters' statuses.
const statusTimeout = time.Second

// Job is one pass of repair over one partition, in one view. The caller sets the fields up to Up.
type Job struct {
	View     *replication.View
	Protocol replication.Protocol
	Local    Replica
	Ask      Ask
	Table    *lut.Table
	Up       func(kv.HostID) bool

	// Statuses and Assessment are set by Review.
	Statuses []replication.ReplicaStatus
	replication.Assessment
	// Merged counts the cells that Sync has copied, in either direction.
	Merged int
	// tree is this replica's Merkle tree, which is reused from peer to peer. It is dropped
	// when a peer differs from it, because this replica may then gain cells.
	tree *tree
}

func (j *Job) ask(ctx context.Context, of lut.Member, q Request) (Reply, error) {
	q.Log = j.View.Log
	q.Replica = of.Replica
	q.View = j.View.Number
	return j.Ask(ctx, of.Host, q)
}

// Review collects the voters' statuses and assesses them. It returns the view change that must
// commit before anything else is done, or nil if none is needed.
func (j *Job) Review(hostCtx context.Context) *replication.ViewChange {
	ctx, cancel := context.WithTimeout(hostCtx, statusTimeout)
	defer cancel()
	voters := j.View.Voters()
	j.Statuses = make([]replication.ReplicaStatus, len(voters))
	var asking sync.WaitGroup
	for i, m := range voters {
		asking.Go(func() { j.Statuses[i] = j.statusOf(ctx, m) })
	}
	asking.Wait()
	if hostCtx.Err() != nil {
		return nil // this host is stopping, so silence says nothing of a voter
	}
	return j.Assess()
}

// statusOf returns a voter's own report, if it answers, with what the table says of its host.
func (j *Job) statusOf(ctx context.Context, m lut.Member) (s replication.ReplicaStatus) {
	if j.Up(m.Host) {
		reply, err := j.ask(ctx, m, Request{Status: true})
		if err == nil && reply.Status != nil {
			s = *reply.Status
		}
	}
	host, _ := j.Table.Host(m.Host)
	s.Member = m
	s.Dead = host.Dead
	s.Removed = host.State == lut.Removed || j.Table.LostState(j.View.Descriptor, m)
	return s
}

// Assess is the second half of Review: it assesses the Statuses that have been collected.
func (j *Job) Assess() *replication.ViewChange {
	j.Assessment = j.Protocol.Review(j.View, j.Statuses)
	switch {
	case j.Chain != nil:
		return &replication.ViewChange{Number: j.View.Number, Chain: *j.Chain}
	case j.Any(func(s replication.ReplicaStatus) bool { return s.LostState }):
		// That voter's backfill can complete only in a later view.
		return &replication.ViewChange{Number: j.View.Number}
	default:
		return nil
	}
}

// Any reports whether any voter's status satisfies a predicate.
func (j *Job) Any(is func(replication.ReplicaStatus) bool) bool {
	return slices.ContainsFunc(j.Statuses, is)
}

// Complete reports whether a Sync will reach every acknowledged write that still exists.
func (j *Job) Complete() bool { return j.Whole || j.Lost }

// EndsBackfill reports whether a Sync will end a voter's backfill.
func (j *Job) EndsBackfill(s replication.ReplicaStatus) bool {
	return s.Backfilling && j.Complete() && !j.View.Chain.Excludes(s.Member.Host)
}
