package main

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	smallRecords = 10_000
	// smallPutsPerSecond is the rate of the open loop, far below what the cluster can do.
	smallPutsPerSecond = 200
	largeSchema        = "large"
)

// largeValues is the load of the writers that disturb the small puts.
var largeValues = ycsb.Config{Records: 12, ValueBytes: kv.MaxValueBytes, Callers: 4}

// neighboursReport has the small puts of one caller, and those of an open loop. One caller makes a
// single put during a stall and many between stalls, so its p50 can be low though it mostly waits.
type neighboursReport struct {
	neighbourhood
	OpenLoop neighbourhood `json:"open_loop"`
}

// neighbourhood is one load of small puts, without the writers and beside them.
type neighbourhood struct {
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
	return slices.Concat(
		r.rowsUnder("small puts of one caller"), [][]string{nil},
		r.OpenLoop.rowsUnder(fmt.Sprint("small puts, ", smallPutsPerSecond, " offered a second")))
}

func (n *neighbourhood) rowsUnder(heading string) [][]string {
	row := func(name string, d *disturbance) []string {
		return []string{name, d.Small.P50.String(), number(d.P50Ratio), d.Small.P99.String(), d.Small.OpsPerSecond.String(), d.LargeMiB.String()}
	}
	return [][]string{
		{heading, "p50 ms", "ratio", "p99 ms", "op/s", "the writers' MiB/s"},
		row("alone", &disturbance{P50Ratio: 1, Small: n.Alone}),
		row("beside writers with their own client", &n.OwnClient),
		row("beside writers that share the client", &n.SharedClient),
	}
}

// neighbours is two schemas of 3 partitions on one cluster.
type neighbours struct {
	*lab
	small *subject
	// The large schema is reached through a client of its own, or shares that of the small puts.
	own, shared *client.Schema
}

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

	n := &neighbours{lab: l, small: small, own: other.Schema(largeSchema), shared: shared}
	r := new(neighboursReport)
	err = n.compare(ctx, &r.neighbourhood, func(ctx context.Context) (ycsb.Result, error) {
		return small.bench.WithCallers(1).Run(ctx, workload("put"), l.duration)
	})
	if err != nil {
		return nil, err
	}
	offer := ycsb.Offer{Workload: workload("put"), PerSecond: smallPutsPerSecond, Duration: l.duration, Sleep: sleepExactly}
	return r, n.compare(ctx, &r.OpenLoop, func(ctx context.Context) (ycsb.Result, error) {
		return small.bench.WithCallers(maxOutstanding).RunOpen(ctx, offer)
	})
}

// compare measures the small puts in turn alone and beside each kind of writers.
func (n *neighbours) compare(ctx context.Context, found *neighbourhood, smallPuts generator) error {
	runs := []struct {
		name     string
		figures  *figures
		generate generator
	}{
		{"alone", &found.Alone, smallPuts},
		{"own client", &found.OwnClient.Small, n.withWriters(smallPuts, n.own, &found.OwnClient.LargeMiB)},
		{"shared", &found.SharedClient.Small, n.withWriters(smallPuts, n.shared, &found.SharedClient.LargeMiB)},
	}
	err := n.inTurns(len(runs), 1, func(i, _ int) error {
		return n.small.measure(ctx, trial{name: runs[i].name, duration: n.duration}, runs[i].figures, runs[i].generate)
	})
	found.OwnClient.P50Ratio = found.OwnClient.Small.P50.Median / found.Alone.P50.Median
	found.SharedClient.P50Ratio = found.SharedClient.Small.P50.Median / found.Alone.P50.Median
	return err
}

// withWriters returns smallPuts with writers of large values beside it, whose rate it adds to largeMiB.
func (n *neighbours) withWriters(smallPuts generator, large *client.Schema, largeMiB *spread) generator {
	writers := ycsb.New(ycsb.Schema{Schema: large}, largeValues)
	return func(ctx context.Context) (result ycsb.Result, _ error) {
		both, ctx := errgroup.WithContext(ctx)
		both.Go(func() error {
			written, err := writers.Run(ctx, workload("put"), n.duration)
			largeMiB.add(written.OpsPerSecond * float64(largeValues.ValueBytes) / (1 << 20))
			return err
		})
		both.Go(func() (err error) {
			result, err = smallPuts(ctx)
			return err
		})
		err := both.Wait()
		return result, err
	}
}
