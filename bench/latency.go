package main

import (
	"context"
	"fmt"
	"syscall"
	"time"

	"github.com/caracal-kv/caracal/cli/ycsb"
)

const (
	// maxOutstanding bounds the requests that an open loop has sent and not had answered.
	maxOutstanding = 1024
	// A rate counts as reached if the median run has at least reachedShare of it.
	reachedShare = 0.97
	// A curve ends at a rate of which it has less than saturatedShare. Above that, a stall at the
	// end of the runs may be all that has kept it from the rate.
	saturatedShare = 0.85
)

// offeredRates are tried in order, until the subject is saturated.
var offeredRates = []float64{1e3, 2e3, 4e3, 6e3, 8e3, 12e3, 16e3, 24e3, 32e3, 48e3, 64e3, 96e3, 128e3, 192e3, 256e3, 384e3, 512e3}

type latencyReport struct {
	Workload string   `json:"workload"`
	Curves   []*curve `json:"curves"`
}

// curve is one subject's latency at rising rates.
type curve struct {
	Name    string  `json:"name"`
	Points  []point `json:"points"`
	subject *subject
}

type point struct {
	Offered float64 `json:"offered_per_second"`
	Reached bool    `json:"reached"`
	figures
}

func (r *latencyReport) rows() [][]string {
	rows := [][]string{{"workload " + r.Workload, "offered op/s", "op/s", "p50 ms", "p99 ms", ""}}
	for _, c := range r.Curves {
		for _, at := range c.Points {
			remark := ""
			if !at.Reached {
				remark = "not reached"
			}
			rows = append(rows, []string{c.Name, number(at.Offered), number(at.OpsPerSecond.Median), at.P50.String(), at.P99.String(), remark})
		}
	}
	return rows
}

func latencyCurves(ctx context.Context, l *lab) (report, error) {
	subjects, err := l.loadContenders(ctx)
	if err != nil {
		return nil, err
	}
	r := &latencyReport{Workload: l.workloads[0].Name}
	for _, s := range subjects {
		r.Curves = append(r.Curves, &curve{Name: s.name, subject: s})
	}
	rising := r.Curves
	for _, rate := range offeredRates {
		rising, err = l.extend(ctx, rising, rate)
		if err != nil {
			return nil, err
		}
	}
	if l.plot != "" {
		err = drawLatency(l.plot, r)
	}
	return r, err
}

// extend adds a point to each curve, and returns the curves whose subjects are not saturated.
func (l *lab) extend(ctx context.Context, curves []*curve, rate float64) (rising []*curve, _ error) {
	offer := ycsb.Offer{Workload: l.workloads[0], PerSecond: rate, Duration: l.duration / 2, Sleep: sleepExactly}
	t := trial{name: fmt.Sprint(rate, "/s"), duration: offer.Duration}
	found := make([]figures, len(curves))
	err := l.inTurns(len(curves), 1, func(i, _ int) error {
		s := curves[i].subject
		return s.measure(ctx, t, &found[i], func(ctx context.Context) (ycsb.Result, error) {
			return s.bench.WithCallers(maxOutstanding).RunOpen(ctx, offer)
		})
	})
	for i, c := range curves {
		at := point{Offered: rate, Reached: found[i].OpsPerSecond.Median >= reachedShare*rate, figures: found[i]}
		c.Points = append(c.Points, at)
		if at.OpsPerSecond.Median >= saturatedShare*rate {
			rising = append(rising, c)
		}
	}
	return rising, err
}

// sleepExactly oversleeps by some tens of microseconds. In an idle process time.Sleep rounds up to a
// millisecond, which is several times the latency of a get.
func sleepExactly(d time.Duration) {
	interval := syscall.NsecToTimespec(d.Nanoseconds())
	_ = syscall.Nanosleep(&interval, nil) // After a signal, the caller sleeps again.
}
