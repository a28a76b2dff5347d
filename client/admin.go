package client

import (
	"context"
	"slices"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const partitionsPerPage = 1000

// CreateSchema makes an empty schema, and returns once it can be used. If the
// name is taken, the error is kv.ErrSchemaExists.
func (c *Client) CreateSchema(ctx context.Context, spec kv.SchemaSpec) error {
	spec, err := spec.Resolve()
	if err != nil {
		return err
	}
	return change(ctx, c, wire.CreateSchema, spec)
}

// AlterSchema changes a schema. It returns once that is recorded; the cluster is
// healthy again when it has been carried out.
func (c *Client) AlterSchema(ctx context.Context, name string, to kv.SchemaChange) error {
	if to == (kv.SchemaChange{}) {
		return kv.ErrInvalid.Withf("nothing is to be altered: give a number of replicas")
	}
	return change(ctx, c, wire.AlterSchema, kv.SchemaSpec{Name: name, Replicas: to.Replicas})
}

// DropSchema deletes a schema with all its records. When it returns, no
// request can reach them and the name is free. The hosts reclaim the space
// soon after.
func (c *Client) DropSchema(ctx context.Context, name string) error {
	return change(ctx, c, wire.DropSchema, wire.Drop{Name: name})
}

// Schemas returns every schema, by name.
func (c *Client) Schemas(ctx context.Context) ([]kv.Schema, error) {
	return query(ctx, c, wire.Schemas, false)
}

// Describe returns what the schema is like.
func (s *Schema) Describe(ctx context.Context) (kv.Schema, error) {
	schemas, err := s.client.Schemas(ctx)
	if err != nil {
		return kv.Schema{}, err
	}
	if i := slices.IndexFunc(schemas, func(one kv.Schema) bool { return one.Name == s.name }); i >= 0 {
		return schemas[i], nil
	}
	return kv.Schema{}, lut.NoSchema(s.name)
}

// Partitions returns the schema's partitions, in order of key.
func (s *Schema) Partitions(ctx context.Context) ([]kv.Partition, error) {
	var all []kv.Partition
	for from := []byte{}; ; {
		page, err := s.partitions(ctx, from, partitionsPerPage)
		if err != nil {
			return nil, err
		}
		traceAdvance(ctx)
		// A partition may have grown leftward since the page before.
		all = slices.DeleteFunc(all, func(p kv.Partition) bool { return p.Range.Overlaps(page[0].Range) })
		all = append(all, page...)
		from = all[len(all)-1].Range.End
		if len(from) == 0 {
			return all, nil
		}
	}
}

// Locate returns the partition that holds key.
func (s *Schema) Locate(ctx context.Context, key []byte) (kv.Partition, error) {
	if err := kv.CheckKey(key); err != nil {
		return kv.Partition{}, err
	}
	page, err := s.partitions(ctx, key, 1)
	if err != nil {
		return kv.Partition{}, err
	}
	return page[0], nil
}

func (s *Schema) partitions(ctx context.Context, from []byte, limit int) ([]kv.Partition, error) {
	page, err := query(ctx, s.client, wire.Partitions, wire.PartitionQuery{Schema: s.name, From: from, Limit: limit})
	if err == nil && len(page.Partitions) == 0 {
		err = lut.NoSchema(s.name)
	}
	return page.Partitions, err
}

// Status asks every host how it is. It works while the cluster is unhealthy.
func (c *Client) Status(ctx context.Context) (kv.Status, error) {
	status, err := query(ctx, c, wire.Status, wire.None{})
	if err == nil && status.Level == 0 {
		c.addBuilds(ctx, &status)
	}
	return status, err
}

// Settings returns the cluster's settings.
func (c *Client) Settings(ctx context.Context) ([]kv.Setting, error) {
	return query(ctx, c, wire.Settings, wire.None{})
}

// Setting returns one of the cluster's settings.
func (c *Client) Setting(ctx context.Context, name string) (kv.Setting, error) {
	settings, err := c.Settings(ctx)
	if err != nil {
		return kv.Setting{}, err
	}
	if i := slices.IndexFunc(settings, func(s kv.Setting) bool { return s.Name == name }); i >= 0 {
		return settings[i], nil
	}
	return kv.Setting{}, lut.NoSetting(name)
}

// SetSetting changes one of the cluster's settings. Hosts take it up as they run.
func (c *Client) SetSetting(ctx context.Context, name, value string) error {
	return change(ctx, c, wire.Set, kv.Setting{Name: name, Value: value})
}

// Check compares the replicas of each partition at one place in its log, and the
// lookup table with the partitions. The cluster serves meanwhile, but every
// replica is read whole.
func (c *Client) Check(ctx context.Context) (kv.CheckReport, error) {
	all := wire.CheckPage{Check: kv.CheckReport{Differences: []string{}, Unchecked: []string{}}}
	for from := []byte{}; ; {
		page, err := query(ctx, c, wire.Check, from)
		if err != nil {
			return all.Check, err
		}
		all.Add(page.Check)
		traceAdvance(ctx)
		from = page.Resume
		if len(from) == 0 {
			return all.Check, nil
		}
	}
}
