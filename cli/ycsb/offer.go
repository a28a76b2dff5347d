package ycsb

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"
)

// Offer is the load of an open loop: operations fall due at even intervals, whether or not the
// earlier ones have been answered.
//
// The callers of Run wait for each answer, so a store that stalls is sent less, and the requests that
// would have queued are never measured. Here a latency counts from when the operation was due. The
// Bench's callers bound the operations that are outstanding, and the wait for a free caller is part
// of the latency.
type Offer struct {
	Workload  Workload
	PerSecond float64
	Duration  time.Duration
	// Sleep waits for the next operation to fall due. What it oversleeps counts as latency.
	Sleep func(time.Duration)
}

// RunOpen begins operations as they fall due, and lets them finish. If the store falls behind, those
// that have not begun within the duration are left out, and the result's rate is below the offer's.
func (b *Bench) RunOpen(ctx context.Context, offer Offer) (Result, error) {
	w := &offer.Workload
	b.prepare(w)
	times := newLatencies()
	dueTimes := make(chan time.Duration)
	callers, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	for range b.config.Callers {
		c := b.newCaller()
		callers.Go(func() error {
			// One context for all would have them contend for its channel.
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			for due := range dueTimes {
				kind := w.kindAt(c.random.IntN(100))
				if err := c.do(ctx, w, kind); err != nil {
					return err
				}
				times.add(kind, time.Since(start)-due)
			}
			return nil
		})
	}
	callers.Go(func() error { return offer.release(ctx, start, dueTimes) })
	if err := callers.Wait(); err != nil {
		return Result{}, err
	}
	return times.result(w.Name, max(time.Since(start), offer.Duration)), nil
}

// release sends the time after start at which each operation is due, once that time has come.
func (o *Offer) release(ctx context.Context, start time.Time, dueTimes chan<- time.Duration) error {
	defer close(dueTimes)
	for n := 0.0; ; n++ {
		due := time.Duration(n / o.PerSecond * float64(time.Second))
		now := time.Since(start)
		if max(due, now) >= o.Duration {
			return nil
		}
		for ; now < due; now = time.Since(start) {
			o.Sleep(due - now)
		}
		select {
		case dueTimes <- due:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
