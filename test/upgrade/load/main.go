// Load uses a cluster in every way that the first release offers, and checks each answer. The test
// of upgrades builds it inside the first release's source, so it may use nothing newer.
//
//	load ADDRESS...
//
// It prints "round" each time that every worker has done another step. When stdin closes, it checks
// all that it has written and prints "verified". It exits 1 at the first request that fails, but
// for the one kind that putter reports in a line that begins with "unknown".
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/client"
)

const (
	// stepTimeout is far longer than a step should take on a busy machine.
	stepTimeout = time.Minute
	stepPause   = 5 * time.Millisecond
)

// worker repeats a step, which it numbers from one.
type worker struct {
	name string
	step func(ctx context.Context, n int64) error
	// verify checks what steps 1 to last have left. It may be nil.
	verify func(ctx context.Context, last int64) error
	done   atomic.Int64
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "load:", err)
		os.Exit(1)
	}
	fmt.Println("verified")
}

func run(addresses []string) error {
	group, ctx := errgroup.WithContext(context.Background())
	c, err := client.Dial(ctx, addresses)
	if err != nil {
		return err
	}
	defer func() { _ = c.Close() }()
	workers, err := prepare(ctx, c)
	if err != nil {
		return err
	}
	running, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop()
	}()
	for _, w := range workers {
		group.Go(func() error { return w.run(ctx, running) })
	}
	reportRounds(running, workers)
	return group.Wait()
}

func (w *worker) run(ctx, running context.Context) error {
	for n := int64(1); running.Err() == nil; n++ {
		if err := within(ctx, w.step, n); err != nil {
			return fmt.Errorf("step %d of %s: %w", n, w.name, err)
		}
		w.done.Store(n)
		time.Sleep(stepPause)
	}
	if w.verify == nil {
		return nil
	}
	if err := within(ctx, w.verify, w.done.Load()); err != nil {
		return fmt.Errorf("verifying %s: %w", w.name, err)
	}
	return nil
}

func within(ctx context.Context, work func(context.Context, int64) error, n int64) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	return work(ctx, n)
}

func reportRounds(running context.Context, workers []*worker) {
	for {
		for _, w := range workers {
			for before := w.done.Load(); w.done.Load() == before; time.Sleep(stepPause) {
				if running.Err() != nil {
					return
				}
			}
		}
		fmt.Println("round")
	}
}
