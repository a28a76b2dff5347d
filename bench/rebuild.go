package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/kv"
)

const (
	rebuildHosts   = 4
	rebuildRecords = 600_000
	rebuildSlice   = time.Second
)

// rebuildReport has workload A in slices of a second: on four healthy hosts, and
// from when one is killed and removed until all its replicas are rebuilt.
type rebuildReport struct {
	RebuiltMiB float64 `json:"rebuilt_mib"`
	Seconds    float64 `json:"seconds"`
	Healthy    phase   `json:"healthy"`
	During     phase   `json:"during"`
}

type phase struct {
	OpsPerSecond spread `json:"ops_per_second"`
	P99          spread `json:"p99_ms"`
	slices       []ycsb.Result
}

func (p *phase) runSlice(ctx context.Context, s *subject) error {
	result, err := s.bench.Run(ctx, workload("A"), rebuildSlice)
	p.slices = append(p.slices, result)
	p.OpsPerSecond.add(result.OpsPerSecond)
	p.P99.add(result.P99)
	return err
}

func (r *rebuildReport) rows() [][]string {
	row := func(name string, during, before spread) []string {
		return []string{name, during.String(), before.String(), number(during.Median / before.Median)}
	}
	return [][]string{
		{"", fmt.Sprintf("rebuilding %.0f MiB in %.1f s", r.RebuiltMiB, r.Seconds), "before", "ratio"},
		row("op/s", r.During.OpsPerSecond, r.Healthy.OpsPerSecond), row("p99 ms", r.During.P99, r.Healthy.P99),
	}
}

func rebuild(ctx context.Context, l *lab) (report, error) {
	c, s, err := l.loadCaracal(ctx, "caracal", rebuildHosts, rebuildRecords)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*waitLimit)
	defer cancel()
	// The first run gives the balancer a load to split and spread.
	if _, err := s.bench.Run(ctx, workload("A"), 3*l.duration); err != nil {
		return nil, err
	}
	r := new(rebuildReport)
	for range 2 * l.duration / rebuildSlice {
		if err := r.Healthy.runSlice(ctx, s); err != nil {
			return nil, err
		}
	}
	lost, err := c.loseHost(ctx)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	for status := (kv.Status{}); !status.Healthy; {
		if err = r.During.runSlice(ctx, s); err == nil {
			status, err = c.client.Status(ctx)
		}
		if err != nil {
			return nil, err
		}
	}
	r.RebuiltMiB, r.Seconds = float64(lost.Bytes>>20), time.Since(start).Seconds()
	if l.plot != "" {
		err = drawRebuild(l.plot, r)
	}
	return r, err
}

// loseHost kills and removes the host with the most data.
func (c *caracal) loseHost(ctx context.Context) (kv.Host, error) {
	status, err := c.client.Status(ctx)
	if err != nil {
		return kv.Host{}, err
	}
	lost := slices.MaxFunc(status.Hosts, func(a, b kv.Host) int { return int(a.Bytes - b.Bytes) })
	c.servers[slices.Index(c.addresses, lost.Address)].kill()
	// It is refused until the host is seen to be down.
	return lost, until(ctx, func(ctx context.Context) error { return c.client.RemoveHost(ctx, lost.ID) })
}
