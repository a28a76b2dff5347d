package repair

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	standTimeout = time.Second
	// Grace is how long a tombstone is kept at the least. It only spares a write that is
	// still being tried an unknown outcome: no guarantee depends on it.
	Grace = op.DedupWindow
)

// Job is one look at one partition in one era.
type Job struct {
	View     *replication.View
	Protocol replication.Protocol
	Local    Replica
	Ask      Ask
	Table    *lut.Table
	Up       func(kv.HostID) bool

	// Statuses and Verdict are set by Review.
	Statuses []replication.ReplicaStatus
	replication.Assessment
	// Merged counts the cells that have been sent or taken.
	Merged int
	// tree is nil once a peer has been found to differ from it.
	tree *tree
}

func (j *Job) ask(ctx context.Context, of lut.Member, q Request) (Reply, error) {
	q.Log, q.Replica, q.View = j.View.Log, of.Replica, j.View.Number
	return j.Ask(ctx, of.Host, q)
}

// Review asks the voters how they stand, and returns the era that must come before
// anything else is done, if one must.
func (j *Job) Review(life context.Context) *replication.ViewChange {
	ctx, cancel := context.WithTimeout(life, standTimeout)
	defer cancel()
	voters := j.View.Voters()
	j.Statuses = make([]replication.ReplicaStatus, len(voters))
	var asking sync.WaitGroup
	for i, m := range voters {
		asking.Go(func() {
			s := &j.Statuses[i]
			if j.Up(m.Host) {
				if reply, err := j.ask(ctx, m, Request{Status: true}); err == nil && reply.Status != nil {
					*s = *reply.Status
				}
			}
			host, _ := j.Table.Host(m.Host)
			s.Member, s.Dead, s.Removed = m, host.Dead, host.State == lut.Removed || j.Table.LostState(j.View.Descriptor, m)
		})
	}
	asking.Wait()
	if life.Err() != nil {
		return nil // this host is stopping, so silence says nothing of a voter
	}
	return j.Judge()
}

// Judge is the part of Review that follows the Standings.
func (j *Job) Judge() *replication.ViewChange {
	switch j.Assessment = j.Protocol.Review(j.View, j.Statuses); {
	case j.Chain != nil:
		return &replication.ViewChange{Number: j.View.Number, Chain: *j.Chain}
	case j.Any(func(s replication.ReplicaStatus) bool { return s.LostState }):
		return &replication.ViewChange{Number: j.View.Number}
	default:
		return nil
	}
}

// Any reports whether some voter stands so.
func (j *Job) Any(is func(replication.ReplicaStatus) bool) bool {
	return slices.ContainsFunc(j.Statuses, is)
}

// Complete reports whether a Sync gives all that there is to have.
func (j *Job) Complete() bool { return j.Whole || j.Lost }

// Fills reports whether a Sync makes a voter no longer blank.
func (j *Job) Fills(s replication.ReplicaStatus) bool {
	return s.Backfilling && j.Complete() && !j.View.Chain.Excludes(s.Member.Host)
}

// Sync gives each voter that has answered all that any of them had by then.
func (j *Job) Sync(ctx context.Context) error {
	var peers []lut.Member
	for _, s := range j.Statuses {
		if s.Member == j.View.Self && !s.Answered {
			return kv.ErrUnavailable.Withf("the view has changed")
		}
		if s.Answered && s.Member != j.View.Self {
			peers = append(peers, s.Member)
		}
	}
	// Those before the last peer that has differed go again.
	again := 0
	for i, peer := range peers {
		if err := j.syncWith(ctx, peer); err != nil {
			return err
		}
		if j.tree == nil {
			again = i
		}
	}
	for _, peer := range peers[:again] {
		if err := j.syncWith(ctx, peer); err != nil {
			return err
		}
	}
	// This replica is sealed first: what it has taken must outlast a peer's word.
	for _, own := range []bool{true, false} {
		for _, s := range j.Statuses {
			if !s.Answered || (s.Member == j.View.Self) != own {
				continue
			}
			if _, err := j.ask(ctx, s.Member, Request{Finish: &s.LoadID, Fill: j.Fills(s)}); err != nil {
				return err
			}
		}
	}
	return nil
}

// lacks reports whether a replica with one cell would gain by another.
func (j *Job) lacks(held, other replication.Cell) bool {
	merged := j.Protocol.Resolver(*j.View.Rules).Merge(held, other)
	return !merged.Equal(&held)
}

func (j *Job) syncWith(ctx context.Context, peer lut.Member) error {
	return (&comparison{Job: j, peer: peer, found: func(differences []difference) error {
		var take, give []replication.Item
		for _, d := range differences {
			if j.lacks(d.mine, d.theirs) {
				take = append(take, replication.Item{Key: d.key, Cell: d.theirs})
			}
			if j.lacks(d.theirs, d.mine) {
				give = append(give, replication.Item{Key: d.key, Cell: d.mine})
			}
		}
		if j.Merged += len(take) + len(give); len(give) > 0 {
			if _, err := j.ask(ctx, peer, Request{Merge: replication.AppendItems(nil, give...)}); err != nil {
				return err
			}
		}
		if len(take) == 0 {
			return nil
		}
		return j.Local.Merge(take)
	}}).run(ctx)
}

// Purge returns, after a Sync, the era that takes the removal of tombstones one step
// on, if it can. oldest is the lowest floor at which any cell here may go.
//
// First a fence stops writes with old versions. Once every voter has been merged with
// every other behind it, none can come to hold what a tombstone under it has deleted.
func (j *Job) Purge(oldest kv.Version, now time.Time) *replication.ViewChange {
	fence := kv.Version(max(now.Add(-Grace).UnixNano(), 0))
	switch {
	case !j.View.Steady() || j.Any(func(s replication.ReplicaStatus) bool { return !s.Answered || s.Backfilling || !s.Settled }):
		return nil
	case j.View.ClosedTimestamp > j.View.GCThreshold:
		return &replication.ViewChange{Number: j.View.Number, GCThreshold: j.View.ClosedTimestamp}
	case oldest > j.View.GCThreshold && oldest <= fence:
		return &replication.ViewChange{Number: j.View.Number, ClosedTimestamp: fence}
	default:
		return nil
	}
}
