package main

import (
	"context"
	"errors"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/host"
)

type partitionsReport struct {
	Duels []duel `json:"trials"`
}

func (r *partitionsReport) rows() [][]string { return duelRows("300 partitions", "3", r.Duels) }

func manyPartitions(ctx context.Context, l *lab) (report, error) {
	_, many, err := l.loadCut(ctx, 300)
	if err != nil {
		return nil, err
	}
	_, few, err := l.loadCut(ctx, 3)
	if err != nil {
		return nil, err
	}
	duels, err := l.alternate(ctx, many, few, l.trials(l.workloads...))
	return &partitionsReport{duels}, err
}

type recordsReport struct {
	Duels []duel `json:"trials"`
	// The peaks are of resident memory, on the host with the most, load included.
	PeakMiB         float64 `json:"peak_mib"`
	BaselinePeakMiB float64 `json:"baseline_peak_mib"`
	CacheMiB        float64 `json:"cache_mib"`
}

func (r *recordsReport) rows() [][]string {
	return append(duelRows("1,000,000 records", "100,000", r.Duels),
		[]string{"memory", "peak MiB", number(r.PeakMiB), number(r.BaselinePeakMiB), ""},
		[]string{"", "cache MiB", number(r.CacheMiB), number(r.CacheMiB), ""})
}

func manyRecords(ctx context.Context, l *lab) (report, error) {
	_, many, err := l.loadCaracal(ctx, "1,000,000", 3, 10*ycsb.Default.Records)
	if err != nil {
		return nil, err
	}
	_, few, err := l.loadCaracal(ctx, "100,000", 3, ycsb.Default.Records)
	if err != nil {
		return nil, err
	}
	duels, err := l.alternate(ctx, many, few, l.trials(workload("put"), workload("C")))
	large, largeErr := many.cost()
	small, smallErr := few.cost()
	return &recordsReport{Duels: duels, PeakMiB: large.peakMiB, BaselinePeakMiB: small.peakMiB, CacheMiB: host.DefaultCacheBytes >> 20},
		errors.Join(err, largeErr, smallErr)
}
