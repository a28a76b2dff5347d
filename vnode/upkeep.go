package vnode

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

const (
	upkeepInterval = time.Second

	choreTimeout = time.Minute
	// A vnode rests after a chore for this many times as long as it took, and
	// after a sweep for sweepRest besides.
	restFactor = 10
	sweepRest  = 10 * time.Second

	// A partition is measured when this part of its size is in doubt, or the
	// smaller part once it is left alone. While its writes prove to be overwrites,
	// the doubt may grow as large as the sure size.
	busyDoubtDivisor        = 4
	quietDoubtDivisor       = 100
	overwrittenDoubtDivisor = 2
)

// chores is what upkeep remembers of a vnode.
type chores struct {
	doubtSeen                                     int64
	nextSweep, nextMeasure, nextPrune, repairedAt time.Time
	// overwritten says that the last measure found next to none of the doubt to be growth.
	overwritten bool
}

// keepUp does what leaders owe their partitions in the background. It does one
// chore at a time, so that all of them together take at most one core.
func (s *Set) keepUp(ctx context.Context) {
	var nextReclaim time.Time
	pace.Every(ctx, upkeepInterval, func() {
		if time.Now().After(nextReclaim) {
			nextReclaim = chore(ctx, s.reclaimLogs)
		}
		full := s.scheduler.Peers.Full(s.self, kv.Disk)
		s.tails.Trim()
		for _, v := range s.All() {
			switch v.tidyTail(v.Leader() == s.self); {
			case ctx.Err() != nil:
			case v.beside != nil:
				s.doChoresBeside(ctx, v)
			case v.Leader() == s.self:
				s.doChores(ctx, v)
			}
			// The engine would get round to it only under writes, which are refused.
			if full && !v.Descriptor().InMemory && v.machine.freed.Swap(false) {
				s.reclaim(ctx, append(dataSpans(v.Descriptor().Range), store.Logs.All()))
			}
		}
	})
}

// reclaimLogs frees the space of entries that reached a file before they were trimmed.
// The engine compacts where files pile up on the same keys, and a log never comes back
// to a key, so it would keep hundreds of such files.
func (s *Set) reclaimLogs(ctx context.Context) {
	disk := s.scheduler.Disk
	excess := disk.Occupied(store.Logs.All()) - disk.CacheBytes()
	if excess <= 0 {
		return
	}
	for _, v := range s.All() {
		if !v.Descriptor().InMemory {
			excess -= 2 * v.group.LogBytes() // so that more is freed than is written again
		}
	}
	if excess > 0 {
		s.log.Debug("reclaiming the space of trimmed logs")
		s.reclaim(ctx, []store.Span{store.Logs.All()})
	}
}

func (s *Set) reclaim(ctx context.Context, spans []store.Span) {
	for _, span := range spans {
		if err := s.scheduler.Disk.Reclaim(ctx, span); err != nil && ctx.Err() == nil {
			s.log.Warn("could not free the space of deleted records yet", "error", err)
		}
	}
}

func (s *Set) doChores(ctx context.Context, v *Vnode) {
	state, c := v.machine.current(), &v.chores
	if state.retired || state.guard.Frozen() {
		return
	}
	due := len(state.sweepFrom) > 0 || state.sweepDue != 0 && state.sweepDue <= s.scheduler.Now().UnixNano()
	if due && time.Now().After(c.nextSweep) {
		if c.nextSweep = chore(ctx, v.sweep); state.watch.mode != followed { // a watcher waits for expiries
			c.nextSweep = c.nextSweep.Add(sweepRest)
		}
	}
	if state.watch.mode != unwatched || state.watch.oldest != 0 {
		s.doWatchChores(ctx, v, &state.watch)
	}
	divisor := int64(busyDoubtDivisor)
	if state.doubt == c.doubtSeen {
		divisor = quietDoubtDivisor
	} else if c.overwritten {
		divisor = overwrittenDoubtDivisor
	}
	if c.doubtSeen = state.doubt; (state.rough || state.doubt > max(state.bytes, 0)/divisor) && time.Now().After(c.nextMeasure) {
		c.nextMeasure = chore(ctx, func(ctx context.Context) {
			in := v.Inspect()
			defer in.Close()
			actual, err := v.Measure(ctx, in)
			if c.overwritten = actual < in.estimate.bytes-in.estimate.doubt*9/10; ctx.Err() == nil {
				_ = s.fault(err)
			}
		})
	}
}

// chore runs work, and returns when its vnode will have rested from it. Work
// that fails is simply due again.
func chore(ctx context.Context, work func(context.Context)) time.Time {
	ctx, cancel := context.WithTimeout(ctx, choreTimeout)
	defer cancel()
	start := time.Now()
	work(ctx)
	return time.Now().Add(restFactor * time.Since(start))
}

func (v *Vnode) sweep(ctx context.Context) {
	for len(v.do(ctx, op.Op{Kind: op.Sweep, Key: v.Descriptor().Range.Start}).Resume) > 0 {
	}
}
