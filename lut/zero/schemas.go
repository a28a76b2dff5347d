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

func (c *change) refuseName(name string) *kv.Error {
	switch existing, taken := c.state.table.SchemaNamed(name); {
	case !taken:
		return nil
	case existing.State == lut.Dropping:
		return kv.ErrSchemaExists.Withf("schema %q is still being dropped: see `caracal status`, and try again", name)
	default:
		return kv.ErrSchemaExists.Withf("schema %q already exists: choose another name, or drop it first", name)
	}
}

func (c *change) create(n NewSchema) (lut.SchemaID, *kv.Error) {
	table := c.state.table
	spec := n.Spec
	switch taken := c.refuseName(spec.Name); {
	case taken != nil:
		return 0, taken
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

// Restored gives a schema that has been loaded from a backup its name. Clients remember
// which schema has a name, so only a schema that no other client has used may be renamed.
type Restored struct{ Loaded, Name, Backup string }

func (c *change) install(r *Restored) *kv.Error {
	schema, ok := c.state.table.SchemaNamed(r.Loaded)
	if !ok || schema.State != lut.Serving {
		return lut.NoSchema(r.Loaded)
	}
	taken := c.refuseName(r.Name)
	if taken == nil {
		c.addDecision(fmt.Sprintf("restore %s from backup %s", r.Name, r.Backup), ByUser, kv.DecisionDone)
		schema.Name = r.Name
		schema.RestoredFrom = r.Backup
		c.putSchema(schema)
	}
	return taken
}

func (c *change) alter(spec kv.SchemaSpec) *kv.Error {
	schema, ok := c.state.table.SchemaNamed(spec.Name)
	if !ok || schema.State == lut.Dropping {
		return lut.NoSchema(spec.Name)
	}
	if schema.Replicas != spec.Replicas {
		c.addDecision(fmt.Sprintf("keep %d replicas of %s, not %d", spec.Replicas, schema.Name, schema.Replicas), ByUser, kv.DecisionDone)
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
