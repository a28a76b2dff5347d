package admin

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication/protocols"
)

// serving returns the schema with a name, if it serves. This host's table may be behind, so serving
// asks the zero partition before it reports that there is no such schema.
func (a *Admin) serving(ctx context.Context, query wire.SchemaQuery) (lut.Schema, error) {
	schema, ok := a.Feed.Table().SchemaNamed(query.Name)
	if query.Fresh || !ok || schema.State != lut.Serving {
		table, _, err := a.query(ctx, zero.Query{})
		if err != nil {
			return schema, err
		}
		schema, ok = table.SchemaNamed(query.Name)
	}
	switch {
	case !ok || schema.State == lut.Dropping:
		return schema, lut.NoSchema(query.Name)
	case schema.State == lut.Creating:
		return schema, kv.ErrUnavailable.Withf("schema %q is still being created: see `caracal status`", query.Name)
	default:
		return schema, nil
	}
}

func (a *Admin) findSchema(ctx context.Context, query wire.SchemaQuery) (wire.SchemaRef, error) {
	if refusal := access.Schema(access.Of(ctx), query.Name, false); refusal != nil {
		return wire.SchemaRef{}, refusal
	}
	schema, err := a.serving(ctx, query)
	ref := wire.SchemaRef{Prefix: uint32(schema.ID)}
	if protocol := protocols.Named(schema.Rules.Replication); protocol != nil {
		ref.Traits = protocol.Traits(schema.Rules)
	}
	return ref, err
}

func (a *Admin) schemas(ctx context.Context, fresh bool) ([]kv.Schema, error) {
	// A backup asks for a fresh list, and must not silently get only the schemas that its token may read.
	if fresh && !access.Of(ctx).Admin {
		return nil, access.ErrNotAdmin
	}
	if fresh {
		if _, _, err := a.query(ctx, zero.Query{}); err != nil {
			return nil, err
		}
	}
	table, _ := a.freshest(ctx)
	list := []kv.Schema{}
	for _, s := range table.Schemas() {
		if s.State == lut.Dropping || !access.Of(ctx).MayRead(s.Name) {
			continue
		}
		schema := kv.Schema{Name: s.Name, Rules: s.Rules, Replicas: s.Replicas, Store: s.Store, RestoredFrom: s.RestoredFrom}
		for range table.Partitions(s.ID.Keys()) {
			schema.Partitions++
		}
		list = append(list, schema)
	}
	slices.SortFunc(list, func(a, b kv.Schema) int { return cmp.Compare(a.Name, b.Name) })
	return list, nil
}

func (a *Admin) createSchema(ctx context.Context, w wire.Write[kv.SchemaSpec]) (wire.Outcome, error) {
	spec, err := w.Change.Resolve()
	if err == nil {
		err = protocols.Check(spec.Rules, spec.Replicas)
	}
	if err != nil {
		return wire.Outcome{}, err
	}
	table, _, err := a.query(ctx, zero.Query{})
	if err != nil {
		return wire.Outcome{}, err
	}
	down := a.Surveyor.Down(ctx, table)
	groups := table.Place(len(spec.SplitAt)+1, spec.Replicas, func(id kv.HostID) bool { return !slices.Contains(down, id) })
	return a.change(ctx, w.ID, zero.Command{Create: &zero.NewSchema{Spec: spec, Groups: groups}}, func(ctx context.Context, o zero.Outcome) error {
		return a.await(ctx, func(t *lut.Table) bool {
			schema, _ := t.Schema(o.Schema)
			return schema.State != lut.Creating
		})
	})
}

func (a *Admin) alterSchema(ctx context.Context, w wire.Write[kv.SchemaSpec]) (wire.Outcome, error) {
	if w.Change.Replicas < 1 || w.Change.Replicas > kv.MaxReplicas {
		return wire.Outcome{}, kv.ErrInvalid.Withf("a schema cannot have %d replicas: use 1 to %d", w.Change.Replicas, kv.MaxReplicas)
	}
	schema, err := a.serving(ctx, wire.SchemaQuery{Name: w.Change.Name, Fresh: true})
	if err != nil {
		return wire.Outcome{}, err
	}
	if err := protocols.Check(schema.Rules, w.Change.Replicas); err != nil {
		return wire.Outcome{}, err
	}
	return a.change(ctx, w.ID, zero.Command{Alter: &kv.SchemaSpec{Name: truncateName(w.Change.Name), Replicas: w.Change.Replicas}}, nil)
}

func (a *Admin) install(ctx context.Context, w wire.Write[wire.Restored]) (wire.Outcome, error) {
	if err := kv.CheckName(w.Change.Name); err != nil {
		return wire.Outcome{}, err
	}
	restored := zero.Restored{Loaded: truncateName(w.Change.Loaded), Name: w.Change.Name, Backup: truncateName(w.Change.Backup)}
	return a.change(ctx, w.ID, zero.Command{Install: &restored}, nil)
}

// truncateName keeps a name that no schema can have from filling the log.
func truncateName(name string) string { return name[:min(len(name), 256)] }

func (a *Admin) dropSchema(ctx context.Context, w wire.Write[wire.Drop]) (wire.Outcome, error) {
	if w.Change.IfEmpty {
		err := a.retireIfEmpty(ctx, w.Change.Name)
		// If the schema is gone, an earlier try may have dropped it. The deduplication record then has the answer.
		if err != nil && !errors.Is(err, kv.ErrNoSchema) {
			return wire.Outcome{}, err
		}
	}
	return a.change(ctx, w.ID, zero.Command{BeginDrop: new(truncateName(w.Change.Name))}, func(ctx context.Context, o zero.Outcome) error {
		return a.await(ctx, func(t *lut.Table) bool { return t.Dropped(o.Schema) })
	})
}

func (a *Admin) excerpt(ctx context.Context, key []byte) (wire.Excerpt, error) {
	table := a.Feed.Table()
	rights := access.Of(ctx)
	if rights.Admin {
		return table.Excerpt(key), nil
	}
	// Any client may have the zero partition's excerpt. It lists only hosts, and idle clients ask for it.
	if refusal := access.Key(table, rights, key, false); refusal != nil && lut.SchemaOf(key) != 0 {
		return wire.Excerpt{}, refusal
	}
	return table.SchemaExcerpt(key), nil
}

// retireIfEmpty makes a schema stop serving, and fails unless the schema is empty.
func (a *Admin) retireIfEmpty(ctx context.Context, name string) error {
	schema, err := a.serving(ctx, wire.SchemaQuery{Name: name, Fresh: true})
	if err != nil {
		return err
	}
	keys := schema.ID.Keys()
	result := a.Router.Do(ctx, op.Op{Kind: op.Retire, Key: keys.Start, End: keys.End, Condition: op.IfAbsent})
	if result.Err != nil {
		return result.Err
	}
	return nil
}
