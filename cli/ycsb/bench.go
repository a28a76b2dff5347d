package ycsb

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// Config describes the records and who asks for them.
type Config struct {
	Records, ValueBytes, Callers int
	// Zipf makes a few keys popular. Otherwise all are equally so.
	Zipf bool
}

// Default is the Config of the published figures.
var Default = Config{Records: 100_000, ValueBytes: 1000, Callers: 256}

// Bench drives one store. Load must come before any Run.
type Bench struct {
	store   Store
	config  Config
	records *records
	zipf    func() *zipf
	inserts inserts
	done    atomic.Int64
}

// New returns a Bench of a store that has no key with Prefix.
func New(store Store, config Config) *Bench {
	return &Bench{
		store: store, config: config, records: newRecords(config.Records, config.ValueBytes),
		zipf: sync.OnceValue(func() *zipf { return newZipf(uint64(config.Records)) }),
	}
}

// Done counts the operations of the present Load or Run so far.
func (b *Bench) Done() int64 { return b.done.Load() }

// Load writes the records, in no order.
func (b *Bench) Load(ctx context.Context) (Result, error) {
	var taken atomic.Uint64
	return b.measure(ctx, "load", func(ctx context.Context, c *caller, _ time.Duration) (Kind, bool, error) {
		n := taken.Add(1) - 1
		if n >= b.records.count {
			return 0, false, nil
		}
		return Insert, true, c.write(ctx, scatter(n, b.records.count)*b.records.stride)
	})
}

// Run begins operations of a workload for a duration, and lets them finish.
func (b *Bench) Run(ctx context.Context, w Workload, duration time.Duration) (Result, error) {
	b.prepare(&w)
	return b.measure(ctx, w.Name, func(ctx context.Context, c *caller, elapsed time.Duration) (Kind, bool, error) {
		if elapsed >= duration {
			return 0, false, nil
		}
		kind := w.kindAt(c.random.IntN(100))
		return kind, true, c.do(ctx, &w, kind)
	})
}

// prepare does, before the clock starts, what would slow the first operations of a workload.
func (b *Bench) prepare(w *Workload) {
	if b.config.Zipf || w.latest {
		b.zipf()
	}
}

func (b *Bench) newCaller() *caller {
	return &caller{Bench: b, random: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))}
}

// step makes one operation, or reports that there are no more to make.
type step func(ctx context.Context, c *caller, elapsed time.Duration) (kind Kind, made bool, err error)

func (b *Bench) measure(ctx context.Context, name string, next step) (Result, error) {
	b.done.Store(0)
	times := newLatencies()
	callers, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	for range b.config.Callers {
		c := b.newCaller()
		callers.Go(func() error {
			// One context for all would have them contend for its channel.
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			for before := time.Since(start); ctx.Err() == nil; {
				kind, made, err := next(ctx, c, before)
				if !made || err != nil {
					return err
				}
				after := time.Since(start)
				times.add(kind, after-before)
				b.done.Add(1)
				before = after
			}
			return ctx.Err()
		})
	}
	if err := callers.Wait(); err != nil {
		return Result{}, err
	}
	return times.result(name, time.Since(start)), nil
}

// Through returns a Bench that reaches the same records by another way, such as a gateway.
func (b *Bench) Through(store Store) *Bench {
	return &Bench{store: store, config: b.config, records: b.records, zipf: b.zipf}
}

// WithCallers returns a Bench of the same records with another number of callers.
func (b *Bench) WithCallers(callers int) *Bench {
	other := b.Through(b.store)
	other.config.Callers = callers
	return other
}
