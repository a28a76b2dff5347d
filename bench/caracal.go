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
	addresses []string
	client    *client.Client
}

func (l *lab) startCaracal(ctx context.Context, hosts int) (*caracal, error) {
	addresses, err := l.addresses(2 * hosts)
	if err != nil {
		return nil, err
	}
	c := &caracal{addresses: addresses[:hosts]}
	for i, address := range c.addresses {
		role := "--join=" + addresses[0]
		if i == 0 {
			role = fmt.Sprint("--bootstrap=", hosts)
		}
		p, err := l.start(l.binary, "--data", "serve", role, "--listen", address, "--http", addresses[hosts+i])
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

// startCut starts three hosts with a schema of so many partitions, which the
// balancer is told to leave as they are.
func (l *lab) startCut(ctx context.Context, partitions int) (*caracal, *client.Schema, error) {
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	c, err := l.startCaracal(ctx, 3)
	if err == nil {
		err = c.client.PauseBalancer(ctx)
	}
	if err == nil {
		err = c.client.CreateSchema(ctx, kv.SchemaSpec{Name: "cut", SplitAt: ycsb.Boundaries(partitions)})
	}
	if err != nil {
		return nil, nil, err
	}
	return c, c.client.Schema("cut"), c.waitHealthy(ctx)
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

func (l *lab) loadCut(ctx context.Context, partitions int) (*subject, error) {
	c, schema, err := l.startCut(ctx, partitions)
	if err != nil {
		return nil, err
	}
	return load(ctx, fmt.Sprint(partitions, " partitions"), c.servers, ycsb.Schema{Schema: schema}, ycsb.Default.Records)
}
