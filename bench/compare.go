package main

import (
	"context"
	"slices"
)

// standing has each figure of one subject over another's, by workload, and then the figures.
type standing struct {
	Ratios        map[string]float64 `json:"ratios"`
	P99Ratios     map[string]float64 `json:"p99_ratios"`
	LoneP50Ratios map[string]float64 `json:"lone_p50_ratios"`
	Duels         []duel             `json:"trials"`
}

// standingOf takes duels that end with a lone get and a lone put.
func standingOf(duels []duel) standing {
	s := standing{Ratios: map[string]float64{}, P99Ratios: map[string]float64{}, LoneP50Ratios: map[string]float64{}, Duels: duels}
	lone := []string{"get", "put"}
	loaded := len(duels) - len(lone)
	for _, d := range duels[:loaded] {
		s.Ratios[d.Name] = d.ratio()
		s.P99Ratios[d.Name] = d.Ours.P99.Median / d.Baseline.P99.Median
	}
	for i, d := range duels[loaded:] {
		s.LoneP50Ratios[lone[i]] = d.Ours.P50.Median / d.Baseline.P50.Median
	}
	return s
}

type comparison struct {
	// standing is that of 3 partitions over etcd.
	standing
	ManyOverEtcd standing `json:"300_over_etcd"`
	ManyOverFew  standing `json:"300_over_3"`
}

func (c *comparison) rows() [][]string {
	return slices.Concat(
		duelRows("3 partitions", "etcd", c.Duels), [][]string{nil},
		duelRows("300 partitions", "etcd", c.ManyOverEtcd.Duels), [][]string{nil},
		duelRows("300 partitions", "3 partitions", c.ManyOverFew.Duels))
}

// loadContenders returns Caracal with 3 partitions, Caracal with 300, and etcd.
func (l *lab) loadContenders(ctx context.Context) ([]*subject, error) {
	_, few, err := l.loadCut(ctx, 3)
	if err != nil {
		return nil, err
	}
	_, many, err := l.loadCut(ctx, 300)
	if err != nil {
		return nil, err
	}
	theirs, err := l.loadEtcd(ctx)
	return []*subject{few, many, theirs}, err
}

func compare(ctx context.Context, l *lab) (report, error) {
	subjects, err := l.loadContenders(ctx)
	if err != nil {
		return nil, err
	}
	trials := append(l.trials(l.workloads...), l.loneTrial("lone get", "C"), l.loneTrial("lone put", "put"))
	found, err := l.runAll(ctx, subjects, trials)
	if err != nil {
		return nil, err
	}
	few, many, theirs := found[0], found[1], found[2]
	c := &comparison{
		standing:     standingOf(duelsOf(trials, few, theirs)),
		ManyOverEtcd: standingOf(duelsOf(trials, many, theirs)),
		ManyOverFew:  standingOf(duelsOf(trials, many, few)),
	}
	if l.plot != "" {
		err = drawComparison(l.plot, c.Duels[:len(l.workloads)], c.ManyOverEtcd.Duels)
	}
	return c, err
}
