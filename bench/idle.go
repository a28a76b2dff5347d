package main

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// partitionsPerSchema is within what a schema can start with, and what one GetMany can read.
const partitionsPerSchema = 10_000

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
	Partitions int `json:"partitions"`
	idleCost
	// A restart lasts until every partition has answered a read and all is healthy.
	RestartOneSeconds float64 `json:"restart_one_seconds"`
	RestartAllSeconds float64 `json:"restart_all_seconds"`
}

func (r *idleReport) rows() [][]string {
	return [][]string{
		{"partitions, each on all 3 hosts", strconv.Itoa(r.Partitions)},
		{"CPU of a host, % of a core", number(r.CorePercent)},
		{"memory of a host, MiB", number(r.ResidentMiB)},
		{"serving after one host is killed and started, s", number(r.RestartOneSeconds)},
		{"serving after all are, s", number(r.RestartAllSeconds)},
	}
}

// idleSchema has one record in each partition, whose value is its key.
type idleSchema struct {
	schema *client.Schema
	keys   [][]byte
}

func (c *caracal) createIdle(ctx context.Context, name string, partitions int) (idleSchema, error) {
	schema, err := c.createCut(ctx, name, partitions)
	if err != nil {
		return idleSchema{}, err
	}
	keys := append(ycsb.Boundaries(partitions), []byte(ycsb.Prefix))
	var pairs []kv.Pair
	for _, key := range keys {
		pairs = append(pairs, kv.Pair{Key: key, Value: key})
	}
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	_, err = schema.PutMany(ctx, pairs)
	return idleSchema{schema, keys}, err
}

func (s idleSchema) readAll(ctx context.Context) error {
	records, err := s.schema.GetMany(ctx, s.keys)
	for i, record := range records {
		if record == nil || !bytes.Equal(record.Value, s.keys[i]) {
			return fmt.Errorf("key %q is lost", s.keys[i])
		}
	}
	return err
}

// startIdle returns a cluster at rest, and the schemas that hold its partitions.
func (l *lab) startIdle(ctx context.Context, partitions int) (*caracal, []idleSchema, error) {
	c, err := l.startPaused(ctx)
	if err != nil {
		return nil, nil, err
	}
	var schemas []idleSchema
	for made := 0; made < partitions; made += partitionsPerSchema {
		progress("making %d partitions: %d so far", partitions, made)
		s, err := c.createIdle(ctx, fmt.Sprint("idle", len(schemas)), min(partitions-made, partitionsPerSchema))
		if err != nil {
			return nil, nil, err
		}
		schemas = append(schemas, s)
	}
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	// The balancer's rounds are part of the cost.
	if err := c.client.ResumeBalancer(ctx); err != nil {
		return nil, nil, err
	}
	// Leaders measure their partitions a moment after the last write.
	if err := sleep(ctx, l.duration); err != nil {
		return nil, nil, err
	}
	return c, schemas, c.levelOff(ctx)
}

func idle(ctx context.Context, l *lab) (report, error) {
	c, schemas, err := l.startIdle(ctx, l.idlePartitions)
	if err != nil {
		return nil, err
	}
	r := &idleReport{Partitions: l.idlePartitions}
	if r.idleCost, err = l.idleCost(ctx, c.servers); err != nil {
		return nil, err
	}
	progress("a host takes %.1f%% of a core and %.0f MiB; restarting", r.CorePercent, r.ResidentMiB)
	if r.RestartOneSeconds, err = c.restart(ctx, c.servers[:1], schemas); err != nil {
		return nil, err
	}
	if err := c.levelOff(ctx); err != nil {
		return nil, err
	}
	r.RestartAllSeconds, err = c.restart(ctx, c.servers, schemas)
	return r, err
}

func (c *caracal) restart(ctx context.Context, some servers, schemas []idleSchema) (seconds float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	some.kill()
	start := time.Now()
	for _, p := range some {
		if err := p.start(); err != nil {
			return 0, err
		}
	}
	for _, s := range schemas {
		if err := s.readAll(ctx); err != nil {
			return 0, err
		}
	}
	err = c.waitHealthy(ctx)
	return time.Since(start).Seconds(), err
}
