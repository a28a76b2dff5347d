package vnode

import (
	"bytes"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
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

// loadMeter counts a vnode's operations, and keeps an exponential moving average of their rate.
type loadMeter struct {
	submitted atomic.Int64
	// keys is nil unless the partition is busy.
	keys atomic.Pointer[keyCounter]

	mu   sync.Mutex
	load Load
	// rangeEnd is the end of the range that load is for.
	rangeEnd []byte
	// weight is how much of the average is made of samples, because the average starts from none.
	weight float64
}

func (m *loadMeter) current() Load {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.load
}

func (m *loadMeter) count(key []byte) {
	m.submitted.Add(1)
	if keys := m.keys.Load(); keys != nil {
		keys.add(key)
	}
}

// endInterval takes the operations since the last call into the average.
func (m *loadMeter) endInterval(elapsed time.Duration, leads bool, rangeEnd []byte, splitLoad float64) {
	rate := float64(m.submitted.Swap(0)) / elapsed.Seconds()
	keys := m.keys.Swap(nil)
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case !leads:
		m.reset(nil, 0)
	case !bytes.Equal(rangeEnd, m.rangeEnd):
		// The interval was partly another leader's, or another range's. The quiet time is kept,
		// so that merges can follow one another.
		m.reset(rangeEnd, m.load.Quiet)
	default:
		m.average(rate, elapsed)
		m.load.Quiet += elapsed
		if m.load.OpsPerSecond >= splitLoad/quietDivisor {
			m.load.Quiet = 0
		}
		m.load.Earlier = m.load.Recent
		m.load.Recent = keys.accesses()
	}
	if leads && rate > splitLoad/busyDivisor {
		m.keys.Store(new(keyCounter))
	}
}

func (m *loadMeter) reset(rangeEnd []byte, quiet time.Duration) {
	m.load = Load{Quiet: quiet}
	m.rangeEnd = rangeEnd
	m.weight = 0
}

func (m *loadMeter) average(rate float64, elapsed time.Duration) {
	step := 1 - math.Exp(-elapsed.Seconds()/rateWindow.Seconds())
	m.weight += step * (1 - m.weight)
	m.load.OpsPerSecond += step / m.weight * (rate - m.load.OpsPerSecond)
	if m.load.OpsPerSecond < minRate {
		m.load.OpsPerSecond = 0
	}
}
