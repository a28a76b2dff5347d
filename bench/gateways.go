package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/kv"
)

// gatewaysReport has ratios of throughput by trial, and then the figures.
type gatewaysReport struct {
	// HTTP is beside the Go client.
	HTTPRatios map[string]float64 `json:"http_ratios"`
	// Redis is the gateway of a new cluster with default settings, and CutRedis has the keys in 3
	// partitions. Both are beside redis-server.
	RedisRatios    map[string]float64 `json:"redis_ratios"`
	CutRedisRatios map[string]float64 `json:"redis_3_partitions_ratios"`

	HTTP     []duel `json:"http_trials"`
	Redis    []duel `json:"redis_trials"`
	CutRedis []duel `json:"redis_3_partitions_trials"`
	// RedisPartitions is how many partitions the balancer had made of the new cluster's keys after each stage.
	RedisPartitions []int `json:"redis_partitions"`
}

func (r *gatewaysReport) rows() [][]string {
	return slices.Concat(
		duelRows("HTTP", "Go client", r.HTTP), [][]string{nil},
		duelRows("Redis gateway", "redis-server", r.Redis),
		[][]string{{"partitions", "", fmt.Sprintf("%d after -P 16, %d after -P 1", r.RedisPartitions[0], r.RedisPartitions[1])}, nil},
		duelRows("the same, 3 partitions", "redis-server", r.CutRedis))
}

func compareGateways(ctx context.Context, l *lab) (report, error) {
	r := new(gatewaysReport)
	if err := r.measureRedis(ctx, l); err != nil {
		return nil, err
	}
	if err := r.measureHTTP(ctx, l); err != nil {
		return nil, err
	}
	r.HTTPRatios = ratiosOf(r.HTTP)
	r.RedisRatios = ratiosOf(r.Redis)
	r.CutRedisRatios = ratiosOf(r.CutRedis)
	return r, nil
}

func ratiosOf(duels []duel) map[string]float64 {
	ratios := map[string]float64{}
	for _, d := range duels {
		ratios[d.Name] = d.ratio()
	}
	return ratios
}

func (r *gatewaysReport) measureHTTP(ctx context.Context, l *lab) error {
	c, direct, err := l.loadCut(ctx, 3)
	if err != nil {
		return err
	}
	direct.name = "Go client"
	r.HTTP, err = l.alternate(ctx, c.overHTTP(direct), direct, l.trials(l.workloads...))
	return err
}

func (r *gatewaysReport) measureRedis(ctx context.Context, l *lab) error {
	theirs, err := l.loadRedisServer(ctx)
	if err != nil {
		return err
	}
	defer theirs.kill()
	c, ours, err := l.loadRedisGateway(ctx)
	if err != nil {
		return err
	}
	defer ours.kill()
	cut, err := l.loadCutRedisGateway(ctx)
	if err != nil {
		return err
	}
	defer cut.kill()
	for _, stage := range redisStages {
		trials, found, err := l.runRedis(ctx, []*redisPort{ours, cut, theirs}, stage)
		if err != nil {
			return err
		}
		r.Redis = append(r.Redis, duelsOf(trials, found[0], found[2])...)
		r.CutRedis = append(r.CutRedis, duelsOf(trials, found[1], found[2])...)
		describing, cancel := context.WithTimeout(ctx, waitLimit)
		schema, err := c.client.Schema(kv.DefaultSchema).Describe(describing)
		cancel()
		if err != nil {
			return err
		}
		r.RedisPartitions = append(r.RedisPartitions, schema.Partitions)
	}
	return nil
}

// runRedis is runAll for redis-benchmark.
func (l *lab) runRedis(ctx context.Context, ports []*redisPort, stage []redisTrial) (trials []trial, found [][]figures, _ error) {
	for _, t := range stage {
		trials = append(trials, trial{name: t.String(), duration: l.duration})
	}
	for _, port := range ports {
		if err := port.warmUp(ctx, stage); err != nil {
			return nil, nil, err
		}
		found = append(found, make([]figures, len(stage)))
	}
	return trials, found, l.inTurns(len(ports), len(stage), func(p, t int) error {
		return ports[p].measure(ctx, trials[t], &found[p][t], func(ctx context.Context) (ycsb.Result, error) {
			return ports[p].runFor(ctx, stage[t], l.duration)
		})
	})
}
