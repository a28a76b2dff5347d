package vnode

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/repair"
)

const (
	renewTimeout = 3 * time.Second
	// A partition is looked at again after this, if its last look has left work.
	reviewAgain, tidyAgain = 250 * time.Millisecond, 2 * time.Second
	// Anti-entropy lets hints go first, and rests for this many times as long as it works.
	entropyDelay      = 2 * time.Second
	entropyRestFactor = 1
)

// keeper looks after the partitions beside the log that this host leads. A review is
// quick. A sync reads every replica, so it has its own queues: one for those that a plan
// or a blank replica waits for, and one for anti-entropy.
type keeper struct {
	set                      *Set
	reviews, urgent, leisure *workQueue
}

func newKeeper(ctx context.Context, s *Set) *keeper {
	k := &keeper{set: s}
	k.reviews, k.urgent, k.leisure = newWorkQueue(ctx, 64, k.look), newWorkQueue(ctx, 4, k.syncUrgently), newWorkQueue(ctx, 1, k.syncAtLeisure)
	return k
}

func (k *keeper) close() {
	for _, q := range []*workQueue{k.reviews, k.urgent, k.leisure} {
		q.close()
	}
}

func (k *keeper) review(v *Vnode) { k.reviews.add(v) }

// begin returns a job that has been reviewed, or nil if there is nothing to do in this era.
func (k *keeper) begin(ctx context.Context, v *Vnode) *repair.Job {
	if v.Leader() != k.set.self {
		return nil
	}
	job := k.set.newJob(v)
	if job == nil {
		return nil
	}
	renewal := job.Review(ctx)
	var blank []kv.HostID
	for _, s := range job.Statuses {
		if s.Backfilling || job.View.Chain.Excludes(s.Member.Host) {
			blank = append(blank, s.Member.Host)
		}
	}
	v.beside.blank.Store(&blank)
	if !job.Any(func(s replication.ReplicaStatus) bool { return !s.Answered && !s.Dead && !s.Removed }) {
		v.beside.followed.Store(job.View.Number)
	}
	if job.Any(func(s replication.ReplicaStatus) bool { return s.Alerted }) || job.View.ClosedTimestamp > job.View.GCThreshold && job.Purge(0, time.Time{}) != nil {
		k.leisure.addAfter(v, entropyDelay)
	}
	if renewal != nil {
		k.renew(ctx, v, job, renewal)
		return nil
	}
	return job
}

func (k *keeper) renew(ctx context.Context, v *Vnode, job *repair.Job, renewal *replication.ViewChange) {
	ctx, cancel := context.WithTimeout(ctx, renewTimeout)
	defer cancel()
	if job.Chain != nil && job.Lost {
		k.warnLost(job) // first, as this host may never hear that the era has begun
	}
	if v.do(ctx, op.Op{Kind: op.NextView, Key: job.View.Range.Start, Value: codec.Marshal(renewal)}).Err != nil {
		k.reviews.addAfter(v, reviewAgain)
	}
}

func (k *keeper) warnLost(job *repair.Job) {
	k.set.log.Debug("a review has found too few replicas", "log", job.View.Log, "era", job.View.ViewState, "standings", job.Statuses)
	k.set.log.Warn("a partition goes on without a replica that may have held acknowledged writes", "partition", job.Table.Name(job.View.Range))
}

// awaited reports whether a plan or a blank replica waits for a sync, and whether one
// would now be of use.
func awaited(v *Vnode, job *repair.Job) (waits, ready bool) {
	joint := job.View.Joint() && v.beside.handedOver.Load() != job.View.Number
	fills := job.Any(job.Fills)
	return joint || job.Any(func(s replication.ReplicaStatus) bool { return s.Backfilling }), fills || joint && job.Complete() && job.MayLeave
}

func (k *keeper) look(ctx context.Context, v *Vnode) {
	job := k.begin(ctx, v)
	if job == nil {
		return
	}
	switch waits, ready := awaited(v, job); {
	case ready:
		k.urgent.add(v)
	case waits || job.View.Chain.Fragile():
		k.reviews.addAfter(v, reviewAgain)
	case job.Any(func(s replication.ReplicaStatus) bool { return v.up(s.Member.Host) && !s.Settled }):
		k.reviews.addAfter(v, tidyAgain)
	}
}

func (k *keeper) syncUrgently(ctx context.Context, v *Vnode) {
	if job := k.begin(ctx, v); job != nil {
		if _, ready := awaited(v, job); ready && k.sync(ctx, v, job) {
			k.review(v)
		} else {
			k.reviews.addAfter(v, reviewAgain)
		}
	}
}

func (k *keeper) syncAtLeisure(ctx context.Context, v *Vnode) {
	start := time.Now()
	job := k.begin(ctx, v)
	switch {
	case job == nil && k.set.newJob(v) == nil || v.Leader() != k.set.self:
		return // a new leader, and a partition that thaws, start with an alert
	case job == nil || !k.sync(ctx, v, job) || job.Any(func(s replication.ReplicaStatus) bool { return !s.Answered && v.up(s.Member.Host) }):
		k.leisure.addAfter(v, entropyDelay)
	default:
		n := v.machine.currentNote()
		if v.beside.traits.Siblings && n.bytes > 0 {
			// Version vectors drop what lies under the floor.
			n.oldest = earliest(n.oldest, job.View.GCThreshold+kv.Version(entropyInterval))
		}
		if renewal := job.Purge(n.oldest, k.set.scheduler.Now()); renewal != nil {
			k.renew(ctx, v, job, renewal)
		}
	}
	pace.Sleep(ctx, entropyRestFactor*time.Since(start))
}

func (k *keeper) sync(ctx context.Context, v *Vnode, job *repair.Job) bool {
	waits, ready := awaited(v, job)
	if err := job.Sync(ctx); err != nil {
		k.set.log.Debug("a sync was cut short", "log", job.View.Log, "error", err)
		return false
	}
	if job.Merged > 0 {
		k.set.log.Debug("merged cells that replicas lacked", "log", job.View.Log, "cells", job.Merged)
	}
	if job.Complete() && job.MayLeave {
		v.beside.handedOver.Store(job.View.Number)
	}
	if waits && ready && job.Lost {
		k.warnLost(job)
	}
	return true
}
