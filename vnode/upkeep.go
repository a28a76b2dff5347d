package vnode

import (
	"context"
	"math"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
)

const (
	upkeepInterval = time.Second
	// rateMemory is about how far back a partition's rate looks.
	rateMemory = 3 * time.Second

	choreTimeout = time.Minute
	// A vnode rests after a chore for this many times as long as it took, and
	// after a sweep for sweepRest besides.
	restFactor = 10
	sweepRest  = 10 * time.Second

	// A partition is measured when this part of its size is in doubt, or the
	// smaller part once it is left alone.
	busyDoubtDivisor  = 4
	quietDoubtDivisor = 100
)

// chores is what upkeep remembers of a vnode.
type chores struct {
	counted uint64 // belongs to countRates

	doubtSeen              int64
	nextSweep, nextMeasure time.Time
}

// keepUp does what leaders owe their partitions in the background. It does one
// chore at a time, so that all of them together take at most one core.
func (s *Set) keepUp(ctx context.Context) {
	s.running.Go(func() { s.countRates(ctx) })
	pace.Every(ctx, upkeepInterval, func() {
		for _, v := range s.All() {
			if ctx.Err() == nil && v.Leader() == s.scheduler.Self {
				s.doChores(ctx, v)
			}
		}
	})
}

func (s *Set) doChores(ctx context.Context, v *Vnode) {
	state, c := v.machine.current(), &v.chores
	if state.retired {
		return
	}
	due := len(state.sweepFrom) > 0 || state.sweepDue != 0 && state.sweepDue <= s.scheduler.Now().UnixNano()
	if due && time.Now().After(c.nextSweep) {
		c.nextSweep = chore(ctx, v.sweep).Add(sweepRest)
	}
	divisor := int64(busyDoubtDivisor)
	if state.doubt == c.doubtSeen {
		divisor = quietDoubtDivisor
	}
	if c.doubtSeen = state.doubt; state.doubt > max(state.bytes, 0)/divisor && time.Now().After(c.nextMeasure) {
		c.nextMeasure = chore(ctx, func(ctx context.Context) {
			if correction, err := v.machine.measure(ctx); err == nil {
				v.do(ctx, correction)
			} else if ctx.Err() == nil {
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

// countRates keeps each vnode's rate as a moving average.
func (s *Set) countRates(ctx context.Context) {
	last := time.Now()
	pace.Every(ctx, upkeepInterval, func() {
		elapsed := time.Since(last).Seconds()
		last = time.Now()
		weight := 1 - math.Exp(-elapsed/rateMemory.Seconds())
		for _, v := range s.All() {
			total := v.submitted.Load()
			rate := v.opsPerSecond()
			if rate += weight * (float64(total-v.chores.counted)/max(elapsed, 1e-3) - rate); rate < 0.01 {
				rate = 0
			}
			v.chores.counted = total
			v.rate.Store(math.Float64bits(rate))
		}
	})
}
