package vnode

import (
	"bytes"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/lut"
)

const (
	loadInterval = time.Second
	// rateWindow is about how far back a partition's rate looks.
	rateWindow = 3 * time.Second
	// A rate below minRate is reported as zero.
	minRate = 0.01
	// A partition is quiet below an eighth of the load at which it splits, and has its keys
	// counted above half of that load.
	quietDivisor = 8
	busyDivisor  = 2
)

// Load is what a leader has seen of its partition's operations, since it began to lead the keys
// that the partition has now.
type Load struct {
	OpsPerSecond float64
	Quiet        time.Duration
	// Earlier and Recent cover the last two intervals, if the partition was busy.
	Earlier, Recent Accesses
}

// interval is a stretch of the host's uptime.
type interval struct{ end, length time.Duration }

// loadMeter counts a vnode's operations, and keeps an exponential moving average of their rate.
// Its times are the host's uptime.
type loadMeter struct {
	submitted atomic.Int64
	// keys is nil unless the partition is busy.
	keys atomic.Pointer[keyCounter]

	mu sync.Mutex
	// led is the descriptor whose range the rate is for, or nil if the vnode does not lead.
	led *lut.Descriptor
	// rate is an average over the time from ledSince on.
	rate                 float64
	ledSince, quietSince time.Duration
	// earlier and recent are nil for an interval in which the partition was not busy.
	earlier, recent *Accesses
}

func (m *loadMeter) current(now time.Duration) Load {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.led == nil {
		return Load{}
	}
	load := Load{OpsPerSecond: m.rate, Quiet: max(now-m.quietSince, 0)}
	if m.earlier != nil {
		load.Earlier = *m.earlier
	}
	if m.recent != nil {
		load.Recent = *m.recent
	}
	return load
}

// count reports whether the operation is the first of its interval.
func (m *loadMeter) count(o *op.Op) (first bool) {
	if keys := m.keys.Load(); keys != nil {
		keys.add(o)
	}
	return m.submitted.Add(1) == 1
}

// endInterval takes an interval's operations into the average, and reports whether the meter is at rest.
func (m *loadMeter) endInterval(ended interval, leads bool, d *lut.Descriptor, splitLoad float64) (atRest bool) {
	rate := float64(m.submitted.Swap(0)) / ended.length.Seconds()
	keys := m.keys.Swap(nil)
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case !leads:
		m.restart(ended.end)
		m.led = nil
		return true
	case m.led == nil:
		// The interval was partly another leader's.
		m.restart(ended.end)
		m.quietSince = ended.end
	case !bytes.Equal(d.Range.End, m.led.Range.End):
		// The interval was partly another range's. The quiet time is kept, so that merges can
		// follow one another.
		m.restart(ended.end)
	default:
		m.average(rate, ended)
		if m.rate >= splitLoad/quietDivisor {
			m.quietSince = ended.end
		}
		m.earlier = m.recent
		m.recent = keys.accesses()
	}
	m.led = d
	busy := rate > splitLoad/busyDivisor
	if busy {
		m.keys.Store(new(keyCounter))
	}
	return !busy && m.rate == 0 && m.earlier == nil && m.recent == nil
}

func (m *loadMeter) restart(now time.Duration) {
	m.rate = 0
	m.ledSince = now
	m.earlier = nil
	m.recent = nil
}

func (m *loadMeter) average(rate float64, ended interval) {
	// The average starts from no samples, so an interval counts as its part of the weight since then.
	weightOf := func(span time.Duration) float64 { return 1 - math.Exp(-span.Seconds()/rateWindow.Seconds()) }
	m.rate += weightOf(ended.length) / weightOf(max(ended.end-m.ledSince, ended.length)) * (rate - m.rate)
	if m.rate < minRate {
		m.rate = 0
	}
}
