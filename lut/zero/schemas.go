package zero

import (
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const maxSchemas = 10_000

// NewSchema is a resolved spec, with a replication group for each partition.
type NewSchema struct {
	Spec   kv.SchemaSpec
	Groups [][]kv.HostID
}

func (c *change) create(n NewSchema) (lut.SchemaID, *kv.Error) {
	table, spec := c.state.table, n.Spec
	switch existing, taken := table.SchemaNamed(spec.Name); {
	case taken && existing.State == lut.Dropping:
		return 0, kv.ErrSchemaExists.Withf("schema %q is still being dropped: see `caracal status`, and try again", spec.Name)
	case taken:
		return 0, kv.ErrSchemaExists.Withf("schema %q already exists: choose another name, or drop it first", spec.Name)
	case len(table.Schemas()) >= maxSchemas || table.SchemasCreated >= lut.MaxSchemaSerial:
		return 0, kv.ErrTooLarge.Withf("the cluster has %d schemas, which is the limit: drop one first", maxSchemas)
	case len(n.Groups) != len(spec.SplitAt)+1 || slices.ContainsFunc(n.Groups, func(g []kv.HostID) bool { return len(g) == 0 }):
		return 0, kv.ErrInvalid.Withf("a partition of schema %q has no hosts", spec.Name)
	}
	c.delta.Head.SchemasCreated++
	id := lut.NthSchema(c.delta.Head.SchemasCreated)
	schema := lut.Schema{ID: id, Name: spec.Name, Rules: spec.Rules, Replicas: spec.Replicas, Store: spec.Store, State: lut.Creating}
	c.putSchema(schema)
	bounds := slices.Concat([][]byte{nil}, spec.SplitAt, [][]byte{nil})
	for i, hosts := range n.Groups {
		c.addPartition(table.NewDescriptor(&schema, c.newLog(), id.Range(kv.Range{Start: bounds[i], End: bounds[i+1]}), hosts))
	}
	return id, nil
}

func (c *change) serve(id lut.SchemaID) {
	if schema, ok := c.state.table.Schema(id); ok && schema.State == lut.Creating {
		schema.State = lut.Serving
		c.putSchema(schema)
	}
}

func (c *change) alter(spec kv.SchemaSpec) *kv.Error {
	schema, ok := c.state.table.SchemaNamed(spec.Name)
	if !ok || schema.State == lut.Dropping {
		return lut.NoSchema(spec.Name)
	}
	if schema.Replicas != spec.Replicas {
		c.record(fmt.Sprintf("keep %d replicas of %s, not %d", spec.Replicas, schema.Name, schema.Replicas), ByUser, kv.Done)
		schema.Replicas = spec.Replicas
		c.putSchema(schema)
	}
	return nil
}

func (c *change) beginDrop(name string) (lut.SchemaID, *kv.Error) {
	schema, ok := c.state.table.SchemaNamed(name)
	switch {
	case !ok:
		return 0, lut.NoSchema(name)
	case schema.State == lut.Creating:
		// No client has learned its id, so there is nothing to fence.
		c.dropSchema(schema.ID)
	case schema.State == lut.Serving:
		schema.State = lut.Dropping
		c.putSchema(schema)
	}
	return schema.ID, nil
}

func (c *change) finishDrop(id lut.SchemaID) {
	if schema, ok := c.state.table.Schema(id); ok && schema.State == lut.Dropping && len(c.state.plansIn(id.Keys())) == 0 {
		c.dropSchema(id)
	}
}
