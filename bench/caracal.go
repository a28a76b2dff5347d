package main

import (
	"context"
	"fmt"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// caracal is a running cluster, with default settings.
type caracal struct {
	servers
	// Each host has an address for clients and peers, one for HTTP and one for Redis.
	addresses, http, redis []string
	client                 *client.Client
}

func (l *lab) startCaracal(ctx context.Context, hosts int) (*caracal, error) {
	addresses, err := l.addresses(3 * hosts)
	if err != nil {
		return nil, err
	}
	c := &caracal{addresses: addresses[:hosts], http: addresses[hosts : 2*hosts], redis: addresses[2*hosts:]}
	for i, address := range c.addresses {
		role := "--join=" + addresses[0]
		if i == 0 {
			role = fmt.Sprint("--bootstrap=", hosts)
		}
		p, err := l.start(l.binary, "--data", "serve", role, "--listen", address, "--http", c.http[i], "--redis", c.redis[i])
		if err != nil {
			return nil, err
		}
		c.servers = append(c.servers, p)
	}
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	if c.client, err = client.Dial(ctx, c.addresses); err != nil {
		return nil, err
	}
	return c, c.waitHealthy(ctx)
}

func (c *caracal) waitHealthy(ctx context.Context) error {
	return until(ctx, func(ctx context.Context) error {
		status, err := c.client.Status(ctx)
		if err == nil && !status.Healthy {
			err = fmt.Errorf("the cluster is not healthy: %+v", status)
		}
		return err
	})
}

// startPaused starts three hosts whose balancer leaves partitions as they are.
func (l *lab) startPaused(ctx context.Context) (*caracal, error) {
	c, err := l.startCaracal(ctx, 3)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	return c, c.client.PauseBalancer(ctx)
}

// createCut creates a schema that cuts the benchmark's records into equal partitions.
func (c *caracal) createCut(ctx context.Context, name string, partitions int) (*client.Schema, error) {
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	if err := c.client.CreateSchema(ctx, kv.SchemaSpec{Name: name, SplitAt: ycsb.Boundaries(partitions)}); err != nil {
		return nil, err
	}
	return c.client.Schema(name), c.waitHealthy(ctx)
}

// loadCaracal starts a cluster, and loads records into its default schema.
func (l *lab) loadCaracal(ctx context.Context, name string, hosts, records int) (*caracal, *subject, error) {
	c, err := l.startCaracal(ctx, hosts)
	if err != nil {
		return nil, nil, err
	}
	s, err := load(ctx, name, c.servers, ycsb.Schema{Schema: c.client.Schema(kv.DefaultSchema)}, records)
	return c, s, err
}

// cutSchema is the schema that loadCut loads.
const cutSchema = "cut"

// loadCut starts three hosts, and loads the records into a fixed number of partitions.
func (l *lab) loadCut(ctx context.Context, partitions int) (*caracal, *subject, error) {
	c, err := l.startPaused(ctx)
	if err != nil {
		return nil, nil, err
	}
	schema, err := c.createCut(ctx, cutSchema, partitions)
	if err != nil {
		return nil, nil, err
	}
	s, err := load(ctx, fmt.Sprint(partitions, " partitions"), c.servers, ycsb.Schema{Schema: schema}, ycsb.Default.Records)
	return c, s, err
}
