// Package admin answers the calls of clients that are not operations on keys:
// schemas, settings, pages of the lookup table, and status. It is part of the
// server and no API.
//
// Any host answers any of them. A change goes to the zero partition under the
// client's write id, and so applies once whichever host each try reaches.
package admin

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// freshTimeout is how long a report waits for the zero partition before it
	// makes do with this host's table.
	freshTimeout = time.Second
	// finishTimeout is how long one try waits for a change to be carried out.
	finishTimeout = 3 * time.Second
)

// Admin answers one host's administrative calls.
type Admin struct {
	Self   kv.HostID
	Feed   *lut.Feed
	Vnodes *vnode.Set
	Router *router.Router
	Peers  *peers.Peers
}

// ServeClients adds the handlers of the calls that clients make.
func (a *Admin) ServeClients(handlers wire.Handlers) {
	wire.FindSchema.Handle(handlers, a.findSchema)
	wire.FetchExcerpt.Handle(handlers, func(_ context.Context, key []byte) (wire.Excerpt, error) {
		return a.Feed.Table().Excerpt(key), nil
	})
	wire.CreateSchema.Handle(handlers, a.createSchema)
	wire.DropSchema.Handle(handlers, a.dropSchema)
	wire.Schemas.Handle(handlers, a.schemas)
	wire.Settings.Handle(handlers, a.settings)
	wire.Set.Handle(handlers, a.set)
	wire.Status.Handle(handlers, a.status)
	wire.Partitions.Handle(handlers, a.partitions)
}

// fresh returns a table that shows every change made before the call.
func (a *Admin) fresh(ctx context.Context) (*lut.Table, error) {
	ctx, cancel := context.WithTimeout(ctx, finishTimeout)
	defer cancel()
	answer, err := a.Router.Query(ctx, zero.Query{})
	if err != nil {
		return nil, kv.ErrUnavailable.Withf("the zero partition, which holds schemas and settings, does not answer: %v", err)
	}
	table, err := a.Feed.WaitFor(ctx, answer.Version)
	if err != nil {
		return nil, kv.ErrUnavailable.Withf("host %d is behind on the lookup table", a.Self)
	}
	return table, nil
}

// freshest is for reports, which are wanted most when the cluster is unwell.
func (a *Admin) freshest(ctx context.Context) *lut.Table {
	ctx, cancel := context.WithTimeout(ctx, freshTimeout)
	defer cancel()
	_, _ = a.fresh(ctx)
	return a.Feed.Table()
}

// serving returns the schema with a name. It says that there is none only on
// the word of a fresh table.
func (a *Admin) serving(ctx context.Context, query wire.SchemaQuery) (lut.Schema, error) {
	schema, ok := a.Feed.Table().SchemaNamed(query.Name)
	if query.Fresh || !ok || schema.State != lut.Serving {
		table, err := a.fresh(ctx)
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
	schema, err := a.serving(ctx, query)
	return wire.SchemaRef{Prefix: uint32(schema.ID)}, err
}

func (a *Admin) schemas(ctx context.Context, _ wire.None) ([]kv.Schema, error) {
	table := a.freshest(ctx)
	list := []kv.Schema{}
	for _, s := range table.Schemas() {
		if s.State == lut.Dropping {
			continue
		}
		schema := kv.Schema{Name: s.Name, Replication: s.Replication, Replicas: s.Replicas, Store: s.Store}
		for range table.Partitions(s.ID.Keys()) {
			schema.Partitions++
		}
		list = append(list, schema)
	}
	slices.SortFunc(list, func(a, b kv.Schema) int { return cmp.Compare(a.Name, b.Name) })
	return list, nil
}

func (a *Admin) settings(ctx context.Context, _ wire.None) ([]kv.Setting, error) {
	table, err := a.fresh(ctx)
	if err != nil {
		return nil, err
	}
	return table.Settings.List(), nil
}

func (a *Admin) set(ctx context.Context, w wire.Write[kv.Setting]) (wire.Outcome, error) {
	if _, err := a.Feed.Table().Settings.With(w.Change.Name, w.Change.Value); err != nil {
		return wire.Outcome{}, err
	}
	return a.change(ctx, w.ID, zero.Command{Set: &w.Change}, nil)
}

func (a *Admin) createSchema(ctx context.Context, w wire.Write[kv.SchemaSpec]) (wire.Outcome, error) {
	spec, err := w.Change.Resolve()
	if err != nil {
		return wire.Outcome{}, err
	}
	table, err := a.fresh(ctx)
	if err != nil {
		return wire.Outcome{}, err
	}
	up := a.askTotals(ctx, table)
	if len(up) < len(table.Hosts()) && pace.Sleep(ctx, suspectTimeout) {
		// A placement lasts, so a host that is just starting gets a second chance.
		up = a.askTotals(ctx, table)
	}
	groups := table.Place(len(spec.SplitAt)+1, spec.Replicas, func(id kv.HostID) bool { return id == a.Self || up[id] != nil })
	return a.change(ctx, w.ID, zero.Command{Create: &zero.NewSchema{Spec: spec, Groups: groups}}, func(t *lut.Table, o zero.Outcome) bool {
		schema, _ := t.Schema(o.Schema)
		return schema.State != lut.Creating
	})
}

func (a *Admin) dropSchema(ctx context.Context, w wire.Write[string]) (wire.Outcome, error) {
	if len(w.Change) > kv.MaxKeyBytes {
		return wire.Outcome{}, lut.NoSchema(w.Change)
	}
	return a.change(ctx, w.ID, zero.Command{BeginDrop: &w.Change}, func(t *lut.Table, o zero.Outcome) bool {
		return t.Dropped(o.Schema)
	})
}

// change sends a command, and waits until this host's table shows it and, if
// there is more to it, until finished is true. The client's next try finds the
// receipt, and waits on.
func (a *Admin) change(ctx context.Context, id op.WriteID, command zero.Command, finished func(*lut.Table, zero.Outcome) bool) (wire.Outcome, error) {
	if id.IsZero() {
		return wire.Outcome{}, kv.ErrInvalid.Withf("the change has no write id")
	}
	result := a.Router.Do(ctx, command.Op(id))
	outcome, err := router.Decode[zero.Outcome](result)
	if errors.Is(err, op.ErrBadStamp) {
		return wire.Outcome{BadStamp: true, Now: result.Number}, nil
	}
	if err != nil {
		return wire.Outcome{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, finishTimeout)
	defer cancel()
	_, err = a.Feed.Wait(ctx, func(t *lut.Table) bool {
		return t.Version >= outcome.Version && (finished == nil || finished(t, outcome))
	})
	if err != nil {
		return wire.Outcome{}, kv.ErrOutcomeUnknown.Withf("the change is recorded, and the cluster is still carrying it out: see `caracal status`")
	}
	return wire.Outcome{}, nil
}
