package vnode

import (
	"bytes"
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/lut"
)

const (
	// rateMemory is about how far back a partition's rate looks.
	rateMemory = 3 * time.Second
	// Of the load at which a partition splits, it is quiet under one part, and
	// has its keys tallied over another.
	quietDivisor = 8
	tallyDivisor = 2
)

// Load is what a leader has seen of its partition's operations, since it began
// to lead the keys that the partition has now.
type Load struct {
	OpsPerSecond float64
	Quiet        time.Duration
	// Earlier and Recent cover the last two upkeep intervals, if it was busy.
	Earlier, Recent Accesses
}

// load counts a vnode's operations.
type load struct {
	submitted atomic.Int64
	tally     atomic.Pointer[tally] // nil unless the partition is busy

	mu   sync.Mutex
	seen Load
	// end is that of the range that seen is for. weight is how much of the
	// moving average is made of samples, as it starts from none.
	end    []byte
	weight float64
}

// Load returns the partition's load, which is zero unless this replica leads.
func (v *Vnode) Load() Load {
	v.load.mu.Lock()
	defer v.load.mu.Unlock()
	return v.load.seen
}

func (l *load) count(key []byte) {
	l.submitted.Add(1)
	if t := l.tally.Load(); t != nil {
		t.add(key)
	}
}

func (s *Set) countLoad(ctx context.Context) {
	last := time.Now()
	pace.Every(ctx, upkeepInterval, func() {
		elapsed, settings := max(time.Since(last), time.Millisecond), s.feed.Table().Settings
		last = time.Now()
		s.checkpoints.expire(false)
		for _, v := range s.All() {
			v.load.turn(elapsed, v.Leader() == s.self, v.Descriptor().Range.End, &settings)
		}
	})
}

// turn ends an interval.
func (l *load) turn(elapsed time.Duration, leads bool, end []byte, settings *lut.Settings) {
	rate, ended := float64(l.submitted.Swap(0))/elapsed.Seconds(), l.tally.Swap(nil)
	l.mu.Lock()
	defer l.mu.Unlock()
	if !leads {
		end = nil
	}
	if !leads || !bytes.Equal(end, l.end) {
		// The interval was partly another leader's, or another range's.
		quiet := l.seen.Quiet
		if l.seen, l.weight, l.end = (Load{}), 0, end; leads {
			l.seen.Quiet = quiet // so that merges can follow one another
		}
	} else {
		step := 1 - math.Exp(-elapsed.Seconds()/rateMemory.Seconds())
		l.weight += step * (1 - l.weight)
		if l.seen.OpsPerSecond += step / l.weight * (rate - l.seen.OpsPerSecond); l.seen.OpsPerSecond < 0.01 {
			l.seen.OpsPerSecond = 0
		}
		if l.seen.Quiet += elapsed; l.seen.OpsPerSecond >= float64(settings.SplitLoad)/quietDivisor {
			l.seen.Quiet = 0
		}
		l.seen.Earlier, l.seen.Recent = l.seen.Recent, ended.accesses()
	}
	if leads && rate > float64(settings.SplitLoad)/tallyDivisor {
		l.tally.Store(new(tally))
	}
}
