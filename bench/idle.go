package main

import (
	"context"
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const idlePartitions = 10_000

// idleCost is that of one host.
type idleCost struct {
	CorePercent float64 `json:"core_percent"`
	ResidentMiB float64 `json:"resident_mib"`
}

// idleCost lets the servers rest, and then watches them.
func (l *lab) idleCost(ctx context.Context, s servers) (idleCost, error) {
	if err := sleep(ctx, l.duration); err != nil {
		return idleCost{}, err
	}
	cores, after, err := s.watch(ctx, time.Duration(l.rounds)*l.duration)
	return idleCost{CorePercent: 100 * cores / float64(len(s)), ResidentMiB: after.residentMiB}, err
}

type idleReport struct {
	idleCost
	// A restart lasts until every partition has answered a read and all is healthy.
	RestartOneSeconds float64 `json:"restart_one_seconds"`
	RestartAllSeconds float64 `json:"restart_all_seconds"`
}

func (r *idleReport) rows() [][]string {
	return [][]string{
		{"CPU of a host, % of a core", number(r.CorePercent)},
		{"memory of a host, MiB", number(r.ResidentMiB)},
		{"serving after one host is killed and started, s", number(r.RestartOneSeconds)},
		{"serving after all are, s", number(r.RestartAllSeconds)},
	}
}

// startIdle returns a cluster with one record in each partition, and their keys.
func (l *lab) startIdle(ctx context.Context, partitions int) (*caracal, *client.Schema, [][]byte, error) {
	progress("making %d partitions", partitions)
	c, schema, err := l.startCut(ctx, partitions)
	if err != nil {
		return nil, nil, nil, err
	}
	keys := append(ycsb.Boundaries(partitions), []byte(ycsb.Prefix))
	var pairs []kv.Pair
	for _, key := range keys {
		pairs = append(pairs, kv.Pair{Key: key, Value: key})
	}
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	if _, err = schema.PutMany(ctx, pairs); err == nil {
		err = c.client.ResumeBalancer(ctx) // its rounds are part of the cost
	}
	// Leaders measure their partitions a moment after the last write.
	if err == nil {
		err = sleep(ctx, l.duration)
	}
	if err == nil {
		_, err = c.settle(ctx)
	}
	return c, schema, keys, err
}

func idle(ctx context.Context, l *lab) (report, error) {
	c, schema, keys, err := l.startIdle(ctx, idlePartitions)
	if err != nil {
		return nil, err
	}
	r := new(idleReport)
	if r.idleCost, err = l.idleCost(ctx, c.servers); err != nil {
		return nil, err
	}
	if r.RestartOneSeconds, err = c.restart(ctx, c.servers[:1], schema, keys); err != nil {
		return nil, err
	}
	if _, err := c.settle(ctx); err != nil {
		return nil, err
	}
	r.RestartAllSeconds, err = c.restart(ctx, c.servers, schema, keys)
	return r, err
}

func (c *caracal) restart(ctx context.Context, some servers, schema *client.Schema, keys [][]byte) (seconds float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	some.kill()
	start := time.Now()
	for _, p := range some {
		if err := p.start(); err != nil {
			return 0, err
		}
	}
	records, err := schema.GetMany(ctx, keys)
	for i, record := range records {
		if record == nil || string(record.Value) != string(keys[i]) {
			return 0, fmt.Errorf("key %q is lost", keys[i])
		}
	}
	if err == nil {
		err = c.waitHealthy(ctx)
	}
	return time.Since(start).Seconds(), err
}
