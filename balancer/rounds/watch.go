package rounds

import (
	"math"
	"time"

	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	// settleTime is how long a host's rates take to show a change.
	settleTime = 4 * time.Second
	// A host's rate is the mean of about so many beats. Among many hosts, one
	// beat alone would always put some over a threshold by chance.
	smoothedBeats = 16
	// A beat that is off the mean by this share shows new load, and not noise.
	loadShift = 0.25
)

// watch is what the manager has seen of one host over time.
type watch struct {
	beats uint64
	// beating says that beats has been seen to change.
	beating bool
	// Silence counts from heardAt, and towards death from excusedAt if that is later.
	heardAt, excusedAt time.Duration

	// changedAt is when a plan last changed the host. rate is the mean of the
	// samples that it has reported since it settled after that.
	changedAt time.Duration
	rate      float64
	samples   int
	// unreported counts the replicas that it has gained since its last beat.
	unreported int
}

// hear takes statistics that, if they are new, were written between two times.
func (w *watch) hear(stats zero.Stats, after, now time.Duration) {
	if stats.Beats == w.beats {
		return
	}
	w.beats, w.beating, w.heardAt, w.unreported = stats.Beats, w.beats != 0, now, 0
	if after-w.changedAt < settleTime {
		w.rate = stats.OpsPerSecond
		return
	}
	if math.Abs(stats.OpsPerSecond-w.rate) > loadShift*w.rate {
		w.samples = 0
	}
	w.samples = min(w.samples+1, smoothedBeats)
	w.rate += (stats.OpsPerSecond - w.rate) / float64(w.samples)
}

func (w *watch) change(now time.Duration) { w.changedAt, w.samples = now, 0 }

func (w *watch) settled() bool { return w.samples > 0 }
