package faults

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/test/history"
)

// registers has callers read and write the same keys, and checks that with Porcupine.
type registers struct{ *history.History }

func newRegisters(plain bool) workload {
	return registers{&history.History{Keys: sharedKeys, Timeout: callTimeout, Plain: plain}}
}

func (h registers) start(ctx context.Context, r *run, through []*client.Client) {
	h.MaxHops = r.maxHops
	for i, c := range through {
		if reads := r.stream(); i < len(r.Machines) {
			r.load.Go(func() { h.Read(ctx, c.Schema("s"), reads, 100*time.Millisecond) })
		}
		random := r.stream()
		r.load.Go(func() { h.Call(ctx, c.Schema("s"), random, r.pauses) })
	}
}

func (h registers) finish(r *run) { r.Must(h.ReadAll(r.schema)) }

func (h registers) enough() bool {
	counts := h.Counts()
	return counts.Reads >= 20 && counts.Writes >= 20
}

func (h registers) check() error { return h.Check() }
