package main

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	smallRecords = 10_000
	largeSchema  = "large"
)

// largeValues is the load of the writers that disturb one caller's small puts.
var largeValues = ycsb.Config{Records: 12, ValueBytes: kv.MaxValueBytes, Callers: 4}

type neighboursReport struct {
	Alone        figures     `json:"alone"`
	OwnClient    disturbance `json:"own_client"`
	SharedClient disturbance `json:"shared_client"`
}

// disturbance is how the small puts fare beside the writers.
type disturbance struct {
	// P50Ratio is their p50 over what it is alone.
	P50Ratio float64 `json:"p50_ratio"`
	Small    figures `json:"small"`
	// LargeMiB shows whether the small puts are fast only because the writers are starved.
	LargeMiB spread `json:"large_mib_per_second"`
}

func (r *neighboursReport) rows() [][]string {
	row := func(name string, d *disturbance) []string {
		return []string{name, d.Small.P50.String(), number(d.P50Ratio), d.Small.P99.String(), d.Small.OpsPerSecond.String(), d.LargeMiB.String()}
	}
	return [][]string{
		{"one caller's small puts", "p50 ms", "ratio", "p99 ms", "op/s", "the writers' MiB/s"},
		row("alone", &disturbance{P50Ratio: 1, Small: r.Alone}),
		row("beside writers with their own client", &r.OwnClient),
		row("beside writers that share the client", &r.SharedClient),
	}
}

// besideLargeValues has two schemas of 3 partitions on one cluster.
func besideLargeValues(ctx context.Context, l *lab) (report, error) {
	c, err := l.startPaused(ctx)
	if err != nil {
		return nil, err
	}
	smallSchema, err := c.createCut(ctx, "small", 3)
	if err != nil {
		return nil, err
	}
	small, err := load(ctx, "small puts", c.servers, ycsb.Schema{Schema: smallSchema}, smallRecords)
	if err != nil {
		return nil, err
	}
	shared, err := c.createCut(ctx, largeSchema, 3)
	if err != nil {
		return nil, err
	}
	dialing, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	other, err := client.Dial(dialing, c.addresses)
	if err != nil {
		return nil, err
	}
	defer func() { _ = other.Close() }()

	r := new(neighboursReport)
	puts := func(name string) trial {
		return trial{name: name, workload: workload("put"), callers: 1, duration: l.duration}
	}
	runs := []func() error{
		func() error { return small.run(ctx, puts("alone"), &r.Alone) },
		func() error { return r.OwnClient.run(ctx, small, puts("own client"), other.Schema(largeSchema)) },
		func() error { return r.SharedClient.run(ctx, small, puts("shared"), shared) },
	}
	if err := l.inTurns(len(runs), 1, func(i, _ int) error { return runs[i]() }); err != nil {
		return nil, err
	}
	r.OwnClient.P50Ratio = r.OwnClient.Small.P50.Median / r.Alone.P50.Median
	r.SharedClient.P50Ratio = r.SharedClient.Small.P50.Median / r.Alone.P50.Median
	return r, nil
}

// run makes one run of a trial while the writers put large values in another schema.
func (d *disturbance) run(ctx context.Context, small *subject, t trial, large *client.Schema) error {
	writers := ycsb.New(ycsb.Schema{Schema: large}, largeValues)
	return small.measure(ctx, t, &d.Small, func(ctx context.Context) (result ycsb.Result, _ error) {
		both, ctx := errgroup.WithContext(ctx)
		both.Go(func() error {
			written, err := writers.Run(ctx, t.workload, t.duration)
			d.LargeMiB.add(written.OpsPerSecond * float64(largeValues.ValueBytes) / (1 << 20))
			return err
		})
		both.Go(func() (err error) {
			result, err = small.bench.WithCallers(t.callers).Run(ctx, t.workload, t.duration)
			return err
		})
		err := both.Wait()
		return result, err
	})
}
