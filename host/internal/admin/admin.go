// Package admin answers the calls of clients that are not operations on keys:
// schemas, settings, layout, pages of the lookup table, and status. It is part of the
// server and no API.
//
// Any host answers any of them. A change goes to the zero partition under the
// client's write id, and so applies once whichever host each try reaches.
package admin

import (
	"context"
	"errors"
	"time"

	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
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

var errUnfinished = kv.ErrOutcomeUnknown.Withf("the change is recorded, and the cluster is still carrying it out: see `caracal status`")

// Admin answers one host's administrative calls.
type Admin struct {
	Self     kv.HostID
	Feed     *lut.Feed
	Router   *router.Router
	Vnodes   *vnode.Set
	Peers    *peers.Peers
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
	wire.Split.Handle(handlers, a.planHandler(plan.Split))
	wire.Merge.Handle(handlers, a.planHandler(plan.Merge))
	wire.Move.Handle(handlers, a.planHandler(plan.Move))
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

// freshest returns the newest table that it can get within freshTimeout, and never fails. It is for
// reports, which are needed most when the zero partition does not answer.
func (a *Admin) freshest(ctx context.Context) (*lut.Table, zero.Answer) {
	ctx, cancel := context.WithTimeout(ctx, freshTimeout)
	defer cancel()
	_, answer, _ := a.query(ctx, zero.Query{})
	return a.Feed.Table(), answer
}

func (a *Admin) await(ctx context.Context, done func(*lut.Table) bool) error {
	if _, err := a.Feed.Wait(ctx, done); err != nil {
		return errUnfinished
	}
	return nil
}

// change sends a command, and waits until this host's table shows the result. If finish is not nil,
// change then calls it to wait until the manager has carried the change out. If that takes too long,
// the client's next try gets the stored outcome from its deduplication record, and goes on waiting.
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
	err = a.await(ctx, func(t *lut.Table) bool { return t.Version >= outcome.Version })
	if err == nil && finish != nil {
		err = finish(ctx, outcome)
	}
	return wire.Outcome{}, err
}
