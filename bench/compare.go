package main

import (
	"context"

	"github.com/caracal-kv/caracal/cli/ycsb"
)

// comparison has each figure of ours over etcd's, by workload, and then the figures.
type comparison struct {
	Ratios        map[string]float64 `json:"ratios"`
	P99Ratios     map[string]float64 `json:"p99_ratios"`
	LoneP50Ratios map[string]float64 `json:"lone_p50_ratios"`
	Duels         []duel             `json:"trials"`
}

func (c *comparison) rows() [][]string { return duelRows("caracal", "etcd", c.Duels) }

func compare(ctx context.Context, l *lab) (report, error) {
	_, ours, err := l.loadCaracal(ctx, "caracal", 3, ycsb.Default.Records)
	if err != nil {
		return nil, err
	}
	theirs, err := l.loadEtcd(ctx)
	if err != nil {
		return nil, err
	}
	lone := func(name, w string) trial {
		return trial{name: name, workload: workload(w), callers: 1, duration: l.duration / 4}
	}
	duels, err := l.alternate(ctx, ours, theirs, append(l.trials(l.workloads...), lone("lone get", "C"), lone("lone put", "put")))
	if err != nil {
		return nil, err
	}
	c := &comparison{Ratios: map[string]float64{}, P99Ratios: map[string]float64{}, LoneP50Ratios: map[string]float64{}, Duels: duels}
	loaded := duels[:len(l.workloads)]
	for _, d := range loaded {
		c.Ratios[d.Name], c.P99Ratios[d.Name] = d.ratio(), d.Ours.P99.Median/d.Baseline.P99.Median
	}
	for i, name := range []string{"get", "put"} {
		d := duels[len(loaded)+i]
		c.LoneP50Ratios[name] = d.Ours.P50.Median / d.Baseline.P50.Median
	}
	if l.plot != "" {
		err = drawComparison(l.plot, loaded)
	}
	return c, err
}
