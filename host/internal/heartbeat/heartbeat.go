// Package heartbeat reports a host's load to the manager. It is part of the server and no API.
//
// A host writes its statistics to the zero partition at an interval. The manager balances by those
// statistics, and takes a host that has stopped writing them for dead. When the manager wants to take
// load off a host, it also asks that host which partitions to move.
package heartbeat

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// writeTimeout bounds one try at writing the statistics.
	writeTimeout = 3 * time.Second
	retryPause   = 250 * time.Millisecond
	// maxOffered bounds the partitions in an answer to MoveAny.
	maxOffered = 256

	// MoveAny asks a host which of its partitions it would rather give away.
	MoveAny = wire.Method[balancer.Want, []balancer.Partition](wire.KindMoveAny)
)

// Heartbeat reports one host's load.
type Heartbeat struct {
	Self   kv.HostID
	Feed   *lut.Feed
	Vnodes *vnode.Set
	Router *router.Router
	Policy balancer.HostPolicy

	// reported is the last statistics that have been written, or nil.
	reported atomic.Pointer[zero.Stats]
}

// Serve adds the handler of MoveAny.
func (h *Heartbeat) Serve(handlers wire.Handlers) { MoveAny.Handle(handlers, h.moveAny) }

// Run writes the host's statistics until ctx ends.
func (h *Heartbeat) Run(ctx context.Context) {
	for ctx.Err() == nil {
		table := h.Feed.Table()
		pause := rounds.BeatInterval(table.Settings)
		if err := h.write(ctx, h.stats()); err != nil {
			pause = min(pause, retryPause)
		}
		// The interval follows from the settings, so a change of settings ends the pause.
		wait, cancel := context.WithTimeout(ctx, pause)
		_, _ = h.Feed.Wait(wait, func(t *lut.Table) bool { return t.Settings != table.Settings })
		cancel()
	}
}

func (h *Heartbeat) stats() zero.Stats {
	_, listed := h.Vnodes.Totals()
	return zero.Stats{
		Host: h.Self, Cores: runtime.GOMAXPROCS(0),
		Vnodes: listed.Vnodes, Leaders: listed.Leaders, Bytes: listed.Bytes, OpsPerSecond: h.Vnodes.OpsPerSecond(),
	}
}

func (h *Heartbeat) write(ctx context.Context, stats zero.Stats) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	_, err := h.Router.Command(ctx, zero.Command{Stats: &stats})
	if err == nil {
		h.reported.Store(&stats)
	}
	return err
}

// moveAny lets the host policy choose among the partitions that are not changing their members.
func (h *Heartbeat) moveAny(_ context.Context, want balancer.Want) ([]balancer.Partition, error) {
	reported := h.reported.Load()
	if reported == nil {
		return nil, nil
	}
	table := h.Feed.Table()
	var partitions []balancer.Partition
	var current zero.Stats
	for _, v := range h.Vnodes.Listed() {
		d := v.Descriptor()
		load := v.Load()
		p := rounds.Describe(table, d)
		p.Bytes = v.SureBytes()
		p.OpsPerSecond = load.OpsPerSecond
		p.Quiet = load.Quiet
		current.Bytes += p.Bytes
		current.OpsPerSecond += p.OpsPerSecond
		if d.Steady() {
			partitions = append(partitions, p)
		}
	}
	offered := h.Policy.MoveAny(h.Self, rounds.AsReported(partitions, want, current, *reported), want)
	return offered[:min(len(offered), maxOffered)], nil
}
