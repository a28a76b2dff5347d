package repair

import (
	"context"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// Sync gives every voter that has answered all the cells that any of them held when it answered.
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
	// The first pass collects every peer's cells here. A peer that came before the last differing
	// peer may lack cells that were collected later, so it needs a second pass.
	secondPass := 0
	for i, peer := range peers {
		if err := j.syncWith(ctx, peer); err != nil {
			return err
		}
		if j.tree == nil {
			secondPass = i
		}
	}
	for _, peer := range peers[:secondPass] {
		if err := j.syncWith(ctx, peer); err != nil {
			return err
		}
	}
	return j.finish(ctx)
}

// finish has every voter that answered sync its cells, and ends the backfills that are complete.
// This replica goes first: the cells that it has collected must be durable before any peer
// counts as in sync.
func (j *Job) finish(ctx context.Context) error {
	for _, own := range []bool{true, false} {
		for _, s := range j.Statuses {
			if !s.Answered || (s.Member == j.View.Self) != own {
				continue
			}
			if _, err := j.ask(ctx, s.Member, Request{Finish: &s.LoadID, Fill: j.EndsBackfill(s)}); err != nil {
				return err
			}
		}
	}
	return nil
}

// wouldGain reports whether merging other into held would change held.
func (j *Job) wouldGain(held, other replication.Cell) bool {
	merged := j.Protocol.Resolver(*j.View.Rules).Merge(held, other)
	return !merged.Equal(&held)
}

// syncWith merges this replica and one peer in both directions.
func (j *Job) syncWith(ctx context.Context, peer lut.Member) error {
	c := comparison{Job: j, peer: peer, found: func(differences []difference) error {
		return j.mergeDifferences(ctx, peer, differences)
	}}
	return c.run(ctx)
}

// mergeDifferences gives each side the other's cell, wherever that changes its own.
func (j *Job) mergeDifferences(ctx context.Context, peer lut.Member, differences []difference) error {
	var incoming, outgoing []replication.Item
	for _, d := range differences {
		if j.wouldGain(d.local, d.remote) {
			incoming = append(incoming, replication.Item{Key: d.key, Cell: d.remote})
		}
		if j.wouldGain(d.remote, d.local) {
			outgoing = append(outgoing, replication.Item{Key: d.key, Cell: d.local})
		}
	}
	j.Merged += len(incoming) + len(outgoing)
	if len(outgoing) > 0 {
		if _, err := j.ask(ctx, peer, Request{Merge: replication.AppendItems(nil, outgoing...)}); err != nil {
			return err
		}
	}
	if len(incoming) == 0 {
		return nil
	}
	return j.Local.Merge(incoming)
}
