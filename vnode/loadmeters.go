package vnode

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/lut"
)

// loadMeters ends the intervals of a host's load meters. It leaves out the meters at rest: an interval
// changes nothing in a meter that has no rate, no new operation, and the same leader and range.
type loadMeters struct {
	host  *shared
	index *index
	// loaded has the vnodes whose meters are not at rest. It is replaced, and never modified.
	loaded atomic.Pointer[[]*Vnode]
}

// Loaded returns, in order, at least the vnodes whose Load has a rate. The caller must not change the slice.
func (l *loadMeters) Loaded() []*Vnode {
	if loaded := l.loaded.Load(); loaded != nil {
		return *loaded
	}
	return nil
}

// OpsPerSecond returns the rate of all the users' partitions that the host leads.
func (l *loadMeters) OpsPerSecond() (rate float64) {
	for _, v := range l.Loaded() {
		if v.leads() && v.Descriptor().Log != lut.ZeroLog {
			rate += v.Load().OpsPerSecond
		}
	}
	return rate
}

// runMeters ends an interval each second, until ctx ends. It has a goroutine of its own, so that
// a long background task does not hold it up.
func (l *loadMeters) runMeters(ctx context.Context) {
	last := l.host.uptime()
	pace.Every(ctx, loadInterval, func() {
		now := l.host.uptime()
		l.host.checkpoints.dropOld()
		l.endInterval(interval{end: now, length: max(now-last, time.Millisecond)})
		last = now
	})
}

// endInterval returns how many meters it has looked at.
func (l *loadMeters) endInterval(ended interval) int {
	vnodes := vnodeSet{}
	for _, v := range l.Loaded() {
		vnodes.set(v, l.index.has(v))
	}
	for _, log := range l.host.notices.metered.take() {
		if v := l.index.withLog(log); v != nil {
			vnodes[v] = true
		}
	}
	splitLoad := float64(l.host.tables.Table().Settings.SplitLoad)
	var loaded []*Vnode
	for v := range vnodes {
		atRest := v.load.endInterval(ended, v.leads(), v.Descriptor(), splitLoad)
		if !atRest {
			loaded = append(loaded, v)
		}
	}
	slices.SortFunc(loaded, byFirstKey)
	l.loaded.Store(&loaded)
	return len(vnodes)
}
