package vnode

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/expiry"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
)

const (
	// expiryInterval is how often the host looks for partitions that are due. It is also how long a
	// partition rests after a pass, so that the records which expire meanwhile share an entry.
	expiryInterval = 250 * time.Millisecond
	// maxExpiryWorkers bounds the partitions whose records are being removed at once. A worker mostly
	// waits for its entry.
	maxExpiryWorkers = 16

	// One step of a pass ends once it has found so many expired keys or bytes of keys, or has read so
	// many blocks.
	expiryStepKeys     = 500
	expiryStepKeyBytes = 256 << 10
	expiryStepBlocks   = 200
)

// noteExpiries keeps the summary of a leader's expiries up to date, after a batch has been committed.
// leads says that this replica leads in the term of the batch's last entry.
func (m *machine) noteExpiries(effects *fsm.Effects, leads bool) {
	d, state := m.partition.Descriptor, &m.partition.State
	if !leads || state.InDataPlane() || m.partition.Zero != nil {
		m.expiries.Store(nil)
		return
	}
	summary := m.expiries.Load()
	// In another term this replica may have been sent a Raft snapshot, of which nothing was noted.
	stale := summary == nil || m.expiriesTerm != state.Applied.Term || effects.Split != nil || effects.Merge != nil
	if stale {
		m.expiriesTerm = state.Applied.Term
		m.expiries.Store(expiry.NewSummary(d.Range, state.ExpiryThreshold))
		m.host.expiryQueue.Schedule(d.Log, 0)
		return
	}
	if effects.ExpiredUpTo != 0 {
		summary.NoteThreshold(state.ExpiryThreshold, effects.ExpiredUpTo)
		m.host.expiryQueue.Schedule(d.Log, 0)
	}
	if len(effects.Expiring) > 0 {
		m.host.expiryQueue.Schedule(d.Log, summary.Note(effects.Expiring))
	}
}

// expirer removes the expired records of the partitions that the host leads: see package expiry. It
// is apart from the other background tasks, because a watcher waits to hear of each expiry.
type expirer struct {
	host  *shared
	index *index
}

// run starts a worker for each partition that is due, until ctx ends.
func (x expirer) run(ctx context.Context) {
	workers := make(chan struct{}, maxExpiryWorkers)
	pace.Every(ctx, expiryInterval, func() {
		for len(workers) < cap(workers) {
			log, found := x.host.expiryQueue.Take(x.now())
			if !found {
				return
			}
			workers <- struct{}{}
			x.host.stopper.Go(func(ctx context.Context) {
				x.work(ctx, log)
				<-workers
			})
		}
	})
}

func (x expirer) now() int64 { return x.host.scheduler.Now().UnixNano() }

// work takes one step in a partition, and then in each that is due, until none is.
func (x expirer) work(ctx context.Context, log lut.LogID) {
	queue := x.host.expiryQueue
	for found := true; found && ctx.Err() == nil; {
		due, goesOn := x.step(ctx, log)
		notBefore := x.now()
		if !goesOn {
			notBefore += int64(expiryInterval)
		}
		queue.Release(log, due, notBefore)
		log, found = queue.Take(x.now())
	}
}

// step takes one step of a partition's pass. It returns when the partition is due again, and whether
// the pass should go on without a rest.
func (x expirer) step(ctx context.Context, log lut.LogID) (due int64, goesOn bool) {
	v := x.index.withLog(log)
	if v == nil {
		return expiry.Never, false
	}
	summary := v.machine.expiries.Load()
	if summary == nil || v.machine.state().Retired {
		return expiry.Never, false // A leader is scheduled anew by the first entry of its term.
	}
	if !v.leads() {
		return 0, false // The next entry that it applies settles whether it keeps its summary.
	}
	keys, goesOn, err := x.findExpired(v, summary)
	if err != nil {
		_ = x.host.fault(err)
		return expiry.Never, false
	}
	removed := len(keys) == 0 || x.remove(ctx, v, keys)
	if goesOn {
		return 0, removed
	}
	return summary.Due(), false
}

// findExpired reads some of the blocks that are due, and reports whether the pass has more.
func (x expirer) findExpired(v *Vnode, summary *expiry.Summary) (keys [][]byte, more bool, err error) {
	now, keyBytes := x.now(), 0
	for range expiryStepBlocks {
		expired, more, err := summary.ReadNext(v.machine.engine.Reader, now)
		if err != nil || !more {
			return keys, false, err
		}
		keys = append(keys, expired...)
		for _, key := range expired {
			keyBytes += len(key)
		}
		if len(keys) >= expiryStepKeys || keyBytes >= expiryStepKeyBytes {
			break
		}
	}
	return keys, true, nil
}

// remove proposes that the records of keys be removed, and reports whether the partition has looked
// at them all. A key that stays, say because it is locked, is found again by the next pass.
func (x expirer) remove(ctx context.Context, v *Vnode, keys [][]byte) bool {
	if x.host.tables.Table().Level() == level.First {
		return false // At that level only a sweep removes records.
	}
	for len(keys) > 0 {
		var result op.Result
		pace.RunTask(ctx, func(ctx context.Context) { result = v.do(ctx, fsm.ExpireOp(keys)) })
		if result.Err != nil {
			return false
		}
		keys = keys[result.Number:]
	}
	return true
}
