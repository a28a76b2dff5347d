// Package admin answers the calls of clients that are not operations on keys:
// schemas, settings, layout, pages of the lookup table, and status. It is part of the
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

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication/protocols"
)

const (
	// freshTimeout is how long a report waits for the zero partition before it
	// makes do with this host's table.
	freshTimeout = time.Second
	// finishTimeout is how long one try waits for a change to be carried out.
	finishTimeout = 3 * time.Second
)

var errUnfinished = kv.ErrOutcomeUnknown.Withf("the change is recorded, and the cluster is still carrying it out: see `caracal status`")

// Admin answers one host's administrative calls.
type Admin struct {
	Self     kv.HostID
	Feed     *lut.Feed
	Router   *router.Router
	Surveyor *survey.Surveyor
	// Secured says that the host has certificates, and so checks tokens.
	Secured bool
}

// Serve adds the handlers of the calls that clients make.
func (a *Admin) Serve(handlers wire.Handlers) {
	wire.FindSchema.Handle(handlers, a.findSchema)
	wire.FetchExcerpt.Handle(handlers, a.excerpt)
	wire.Grant.Handle(handlers, a.grant)
	wire.Revoke.Handle(handlers, a.revoke)
	wire.Tokens.Handle(handlers, a.tokens)
	wire.CreateSchema.Handle(handlers, a.createSchema)
	wire.DropSchema.Handle(handlers, a.dropSchema)
	wire.AlterSchema.Handle(handlers, a.alterSchema)
	wire.Install.Handle(handlers, a.install)
	wire.Schemas.Handle(handlers, a.schemas)
	wire.Settings.Handle(handlers, a.settings)
	wire.Set.Handle(handlers, a.set)
	wire.Status.Handle(handlers, func(ctx context.Context, _ wire.None) (kv.Status, error) { return a.Status(ctx), nil })
	wire.Partitions.Handle(handlers, a.partitions)
	wire.Split.Handle(handlers, a.replan(plan.Split))
	wire.Merge.Handle(handlers, a.replan(plan.Merge))
	wire.Move.Handle(handlers, a.replan(plan.Move))
	wire.Drain.Handle(handlers, a.drain)
	wire.Remove.Handle(handlers, a.remove)
	wire.Pause.Handle(handlers, a.pause)
	wire.Check.Handle(handlers, a.check)
	wire.Balance.Handle(handlers, a.balance)
	wire.Decisions.Handle(handlers, a.decisions)
}

// query reads the zero partition, and returns with the answer a table that shows
// every change made before the call.
func (a *Admin) query(ctx context.Context, query zero.Query) (*lut.Table, zero.Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, finishTimeout)
	defer cancel()
	answer, err := a.Router.Query(ctx, query)
	if err != nil {
		return nil, answer, kv.ErrUnavailable.Withf("the zero partition, which holds schemas and settings, does not answer: %v", err)
	}
	table, err := a.Feed.WaitFor(ctx, answer.Version)
	if err != nil {
		return nil, answer, kv.ErrUnavailable.Withf("host %d is behind on the lookup table", a.Self)
	}
	return table, answer, nil
}

// freshest is for reports, which are wanted most when the cluster is unwell.
func (a *Admin) freshest(ctx context.Context) (*lut.Table, zero.Answer) {
	ctx, cancel := context.WithTimeout(ctx, freshTimeout)
	defer cancel()
	_, answer, _ := a.query(ctx, zero.Query{})
	return a.Feed.Table(), answer
}

// serving returns the schema with a name. It says that there is none only on
// the word of a fresh table.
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

func (a *Admin) excerpt(ctx context.Context, key []byte) (wire.Excerpt, error) {
	table, rights := a.Feed.Table(), access.Of(ctx)
	if rights.Admin {
		return table.Excerpt(key), nil
	}
	// The zero partition's has only hosts, which a client that is idle asks for.
	if refusal := access.Key(table, rights, key, false); refusal != nil && lut.SchemaOf(key) != 0 {
		return wire.Excerpt{}, refusal
	}
	return table.SchemaExcerpt(key), nil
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
	if fresh && !access.Of(ctx).Admin { // a backup of all must not be one of some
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

func (a *Admin) settings(ctx context.Context, _ wire.None) ([]kv.Setting, error) {
	table, _, err := a.query(ctx, zero.Query{})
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
	if schema, err := a.serving(ctx, wire.SchemaQuery{Name: w.Change.Name, Fresh: true}); err != nil {
		return wire.Outcome{}, err
	} else if err := protocols.Check(schema.Rules, w.Change.Replicas); err != nil {
		return wire.Outcome{}, err
	}
	return a.change(ctx, w.ID, zero.Command{Alter: &kv.SchemaSpec{Name: clip(w.Change.Name), Replicas: w.Change.Replicas}}, nil)
}

func (a *Admin) install(ctx context.Context, w wire.Write[wire.Restored]) (wire.Outcome, error) {
	if _, err := (kv.SchemaSpec{Name: w.Change.Name}).Resolve(); err != nil {
		return wire.Outcome{}, err
	}
	return a.change(ctx, w.ID, zero.Command{Install: &zero.Restored{Loaded: clip(w.Change.Loaded), Name: w.Change.Name, Backup: clip(w.Change.Backup)}}, nil)
}

// clip keeps a name that no schema can have from filling the log.
func clip(name string) string { return name[:min(len(name), 256)] }

func (a *Admin) dropSchema(ctx context.Context, w wire.Write[wire.Drop]) (wire.Outcome, error) {
	if w.Change.IfEmpty {
		schema, err := a.serving(ctx, wire.SchemaQuery{Name: w.Change.Name, Fresh: true})
		if err == nil {
			keys := schema.ID.Keys()
			if failure := a.Router.Do(ctx, op.Op{Kind: op.Retire, Key: keys.Start, End: keys.End, Condition: op.IfAbsent}).Err; failure != nil {
				err = failure
			}
		}
		if err != nil && !errors.Is(err, kv.ErrNoSchema) { // then the receipt may have the answer
			return wire.Outcome{}, err
		}
	}
	return a.change(ctx, w.ID, zero.Command{BeginDrop: new(clip(w.Change.Name))}, func(ctx context.Context, o zero.Outcome) error {
		return a.await(ctx, func(t *lut.Table) bool { return t.Dropped(o.Schema) })
	})
}

func (a *Admin) await(ctx context.Context, done func(*lut.Table) bool) error {
	if _, err := a.Feed.Wait(ctx, done); err != nil {
		return errUnfinished
	}
	return nil
}

// change sends a command, and waits until this host's table shows it and, if
// there is more to it, for finish. If that takes long, the client's next try
// finds the receipt and waits on.
func (a *Admin) change(ctx context.Context, id op.WriteID, command zero.Command, finish func(context.Context, zero.Outcome) error) (wire.Outcome, error) {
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
	if err = a.await(ctx, func(t *lut.Table) bool { return t.Version >= outcome.Version }); err == nil && finish != nil {
		err = finish(ctx, outcome)
	}
	return wire.Outcome{}, err
}
