package dataplane

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/replication/repair"
)

const (
	viewChangeTimeout = 3 * time.Second
	// A partition is reviewed again after reviewAgain if something waits for it, and after
	// settleAgain if some replica only has yet to settle.
	reviewAgain = 250 * time.Millisecond
	settleAgain = 2 * time.Second

	// Anti-entropy waits for antiEntropyDelay, so that hinted writes can go first.
	antiEntropyDelay = 2 * time.Second
	// antiEntropyInterval is how often replicas are compared though nothing has gone wrong.
	antiEntropyInterval = 24 * time.Hour
)

// repairScheduler looks after the partitions in the data plane whose logs this host leads.
//
// A review only asks each voter for its status, so many run at once. A sync reads every replica
// whole, so syncs have queues of their own: one for those that a plan or a backfilling replica
// waits for, and one for anti-entropy.
type repairScheduler struct {
	host *raft.Options
	ask  repair.Ask

	reviews, urgentSyncs, antiEntropy *workQueue[*Replica]
}

func newRepairScheduler(ctx context.Context, host *raft.Options, ask repair.Ask) *repairScheduler {
	s := &repairScheduler{host: host, ask: ask}
	s.reviews = newWorkQueue(ctx, 64, s.runReview)
	s.urgentSyncs = newWorkQueue(ctx, 4, s.runUrgentSync)
	s.antiEntropy = newWorkQueue(ctx, 1, s.runAntiEntropy)
	return s
}

func (s *repairScheduler) close() {
	s.reviews.close()
	s.urgentSyncs.close()
	s.antiEntropy.close()
}

// newJob returns nil unless the replica takes part in its partition's data.
func (s *repairScheduler) newJob(r *Replica) (job *repair.Job) {
	r.betweenTurns(func() {
		if r.instance != nil {
			view := r.env.view
			local := replicaInView{r, view.Number}
			job = &repair.Job{View: view, Protocol: r.protocol, Local: local, Ask: s.ask, Table: s.host.Table(), Up: r.up}
		}
	})
	return job
}

// review returns a job that has the voters' statuses, or nil if there is nothing more to do in this view.
func (s *repairScheduler) review(ctx context.Context, r *Replica) *repair.Job {
	if !r.leadsLog() {
		return nil
	}
	job := s.newJob(r)
	if job == nil {
		return nil
	}
	change := job.Review(ctx)
	recordFindings(r, job)

	alerted := job.Any(func(status replication.ReplicaStatus) bool { return status.Alerted })
	collectingTombstones := job.View.ClosedTimestamp > job.View.GCThreshold
	if alerted || collectingTombstones && job.Purge(0, time.Time{}) != nil {
		s.antiEntropy.addAfter(r, antiEntropyDelay)
	}
	if change != nil {
		s.changeView(ctx, r, job, change)
		return nil
	}
	return job
}

func recordFindings(r *Replica, job *repair.Job) {
	var backfilling []kv.HostID
	allEntered := true
	for _, status := range job.Statuses {
		if status.Backfilling || job.View.Chain.Excludes(status.Member.Host) {
			backfilling = append(backfilling, status.Member.Host)
		}
		if !status.Answered && !status.Dead && !status.Removed {
			allEntered = false
		}
	}
	r.reviewed.backfilling.Store(&backfilling)
	if allEntered {
		r.reviewed.allEnteredView.Store(job.View.Number)
	}
}

func (s *repairScheduler) changeView(ctx context.Context, r *Replica, job *repair.Job, change *replication.ViewChange) {
	ctx, cancel := context.WithTimeout(ctx, viewChangeTimeout)
	defer cancel()
	if job.Chain != nil && job.Lost {
		s.warnOfLoss(job) // This comes first, because this host may never hear that the view has begun.
	}
	nextView := op.Op{Kind: op.NextView, Key: job.View.Range.Start, Value: codec.Marshal(change)}
	if result := replication.Await(ctx, r.group.Submit, nextView); result.Err != nil {
		s.reviews.addAfter(r, reviewAgain)
	}
}

func (s *repairScheduler) warnOfLoss(job *repair.Job) {
	s.host.Log.Debug("a review has found too few replicas", "log", job.View.Log, "view", job.View.ViewState, "statuses", job.Statuses)
	s.host.Log.Warn("a partition goes on without a replica that may have held acknowledged writes", "partition", job.Table.Name(job.View.Range))
}

// syncNeed is what a review says about a sync.
type syncNeed struct {
	// awaited says that a plan or a backfilling replica waits for a sync.
	awaited bool
	// useful says that a sync would now end some of that waiting.
	useful bool
}

func needOf(r *Replica, job *repair.Job) syncNeed {
	handingOver := job.View.Joint() && r.reviewed.handedOverView.Load() != job.View.Number
	backfilling := job.Any(func(status replication.ReplicaStatus) bool { return status.Backfilling })
	return syncNeed{
		awaited: handingOver || backfilling,
		useful:  job.Any(job.EndsBackfill) || handingOver && job.Complete() && job.MayLeave,
	}
}

func (s *repairScheduler) runReview(ctx context.Context, r *Replica) {
	job := s.review(ctx, r)
	if job == nil {
		return
	}
	need := needOf(r, job)
	unsettled := func(status replication.ReplicaStatus) bool { return r.up(status.Member.Host) && !status.Settled }
	switch {
	case need.useful:
		s.urgentSyncs.add(r)
	case need.awaited || job.View.Chain.Fragile():
		s.reviews.addAfter(r, reviewAgain)
	case job.Any(unsettled):
		s.reviews.addAfter(r, settleAgain)
	}
}

func (s *repairScheduler) runUrgentSync(ctx context.Context, r *Replica) {
	job := s.review(ctx, r)
	if job == nil {
		return
	}
	synced := needOf(r, job).useful && s.sync(ctx, r, job)
	if synced {
		s.reviews.add(r)
	} else {
		s.reviews.addAfter(r, reviewAgain)
	}
}

// runAntiEntropy rests for as long as it has worked, so it takes at most half of one core.
func (s *repairScheduler) runAntiEntropy(ctx context.Context, r *Replica) {
	start := time.Now()
	job := s.review(ctx, r)
	closed := job == nil && s.newJob(r) == nil
	if closed || !r.leadsLog() {
		return // A new leader begins with an alert, and so does a partition that is no longer frozen.
	}
	synced := job != nil && s.sync(ctx, r, job)
	missed := func(status replication.ReplicaStatus) bool { return !status.Answered && r.up(status.Member.Host) }
	if synced && !job.Any(missed) {
		s.collectTombstones(ctx, r, job)
	} else {
		s.antiEntropy.addAfter(r, antiEntropyDelay)
	}
	pace.Sleep(ctx, time.Since(start))
}

// collectTombstones takes the removal of tombstones one step on, after a sync.
func (s *repairScheduler) collectTombstones(ctx context.Context, r *Replica, job *repair.Job) {
	local := r.LocalState()
	oldest := local.OldestTombstone
	if r.traits.Siblings && local.Bytes > 0 {
		// Version vectors drop what lies below the GC threshold, so it must rise without tombstones too.
		oldest = replication.Earliest(oldest, job.View.GCThreshold+kv.Version(antiEntropyInterval))
	}
	if change := job.Purge(oldest, s.host.Now()); change != nil {
		s.changeView(ctx, r, job, change)
	}
}

// sync merges the voters' cells, and reports whether it has finished.
func (s *repairScheduler) sync(ctx context.Context, r *Replica, job *repair.Job) bool {
	need := needOf(r, job)
	if err := job.Sync(ctx); err != nil {
		s.host.Log.Debug("a sync was cut short", "log", job.View.Log, "error", err)
		return false
	}
	if job.Merged > 0 {
		s.host.Log.Debug("merged cells that replicas lacked", "log", job.View.Log, "cells", job.Merged)
	}
	if job.Complete() && job.MayLeave {
		r.reviewed.handedOverView.Store(job.View.Number)
	}
	if need.awaited && need.useful && job.Lost {
		s.warnOfLoss(job)
	}
	return true
}
