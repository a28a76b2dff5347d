package rounds

import (
	"math"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	// settleTime is how long a host's rates take to show a change.
	settleTime = 4 * time.Second
	// A host's rate is the mean of about smoothedReports reports. Among many hosts, one
	// report alone would always put some over a threshold by chance.
	smoothedReports = 32
	// Two consecutive reports that differ from the mean by this share show a change in load.
	loadShift = 0.25
)

// tracker is what the manager has seen of one host over time.
type tracker struct {
	beats uint64
	// beating says that beats has been seen to change.
	beating bool
	// The last beat was written between writtenAfter and heardAt. Silence counts
	// from heardAt, and towards death from excusedAt if that is later.
	writtenAfter, heardAt, excusedAt time.Duration
	// unreported counts the replicas that it has gained since that beat.
	unreported int

	// changedAt is when a plan last changed the host.
	changedAt time.Duration
	// rate is the mean of the reports since then, and reports is their number. sampled is
	// the heartbeat of the last report.
	rate    float64
	reports int
	sampled uint64
	// outlier says that the last report has been set aside as possibly transient.
	outlier bool
	// ownLeadersAt is when the host last led no more partitions than the table gives it.
	ownLeadersAt time.Duration
}

func (w *tracker) noteHeartbeat(stats zero.Stats, after, now time.Duration) {
	if stats.Beats != w.beats {
		w.beating = w.beats != 0
		w.beats = stats.Beats
		w.writtenAfter = after
		w.heardAt = now
		w.unreported = 0
	}
}

func (w *tracker) change(now time.Duration) {
	w.changedAt = now
	w.reports = 0
}

func (w *tracker) settled() bool { return w.reports > 0 && !w.outlier }

// sampleRates takes each host's latest report into its mean. preferred counts the partitions that
// the table has each host lead.
func (s *step) sampleRates(preferred map[kv.HostID]int) {
	// A host that leads more than the table gives it stands in for another. For
	// as long as that may be a restart, shedding the load would be in vain.
	restart := s.Table.Settings.DeadAfter + 2*s.Table.Settings.BalancePeriod
	for _, h := range s.hosts {
		standsIn := h.stats.Leaders > preferred[h.ID]
		if !standsIn {
			h.ownLeadersAt = s.Now
		}
		h.sample(h.stats.OpsPerSecond, standsIn && s.Now-max(h.ownLeadersAt, h.excusedAt) <= restart)
	}
}

// sample takes a report into the mean, once for each heartbeat. standsIn says that the host leads
// partitions for a host that may be restarting.
func (w *tracker) sample(rate float64, standsIn bool) {
	if w.sampled == w.beats {
		return
	}
	w.sampled = w.beats
	differs := w.reports > 0 && shifted(w.rate, rate)
	switch {
	case w.writtenAfter-w.changedAt < settleTime || standsIn && w.reports == 0:
		w.rate = rate
	case standsIn || differs && !w.outlier:
		w.outlier = true
	case differs:
		w.rate = rate
		w.reports = 1
		w.outlier = false
	default:
		w.reports = min(w.reports+1, smoothedReports)
		w.outlier = false
		w.rate += (rate - w.rate) / float64(w.reports)
	}
}

// shifted reports whether two rates differ by more than noise. The 1 keeps a host with next to no load
// from always seeming to shift.
func shifted(from, to float64) bool { return math.Abs(to-from) > loadShift*from+1 }
