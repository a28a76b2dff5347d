// Package upgrade raises a cluster's level, and keeps older builds out afterwards. It is part
// of the server and no API.
package upgrade

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/host/internal/datadir"
	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	// stepTimeout bounds each request that finishing makes.
	stepTimeout = 3 * time.Second
	maxMarking  = 64

	// markDirectory has a host mark its directory with a level, durably.
	markDirectory = wire.Method[level.Level, wire.None](wire.KindMarkDirectory)
)

// Upgrader finishes upgrades for the clients of one host, and marks that host's directory.
//
// Goal. The cluster's level rises by an entry in the zero partition's log. A build of the first
// level answers a command that it does not know with an error and goes on, so a replica that ran
// such a build would skip the entry and differ from the others for good.
//
// Invariant. From before that entry is proposed, no host of the cluster can run a lower level.
//
// Steps.
//  1. Ask every host that is not removed for its highest level. If any is too low or does not
//     answer, stop. Nothing has changed, and any host may still go back.
//  2. Have each of those hosts mark its directory. An older build refuses a marked directory.
//     A marked host refuses older builds as peers, and lets no new host join (Gate).
//  3. Propose a zero.Raise that lists the marked hosts. It takes effect only if the table has no
//     other host. A host can have joined through a host that was not marked yet; then start again.
//
// Any host may die at any step. A mark is never taken back, and each step may be repeated, so the
// user runs the command again. Until then the cluster serves at its old level.
//
// A simpler design fails: to check the builds and then propose leaves time for a host to be
// restarted on the older build in between.
type Upgrader struct {
	// Highest is the highest level of this host's build.
	Highest  level.Level
	Dir      *datadir.Dir
	Feed     *lut.Feed
	Router   *router.Router
	Peers    *peers.Peers
	Surveyor *survey.Surveyor
	Log      *slog.Logger
}

// Serve adds the handlers for clients and for other members.
func (u *Upgrader) Serve(forClients, forMembers wire.Handlers) {
	wire.FinishUpgrade.Handle(forClients, func(ctx context.Context, _ wire.None) (wire.None, error) {
		return wire.None{}, u.finish(ctx)
	})
	markDirectory.Handle(forMembers, func(_ context.Context, to level.Level) (wire.None, error) {
		return wire.None{}, u.mark(to)
	})
}

// finish makes one try. The client repeats it after kv.ErrUnavailable.
func (u *Upgrader) finish(ctx context.Context) error {
	table, err := u.freshTable(ctx)
	if err != nil {
		return err
	}
	hosts, target := u.builds(ctx, table)
	if target <= table.Level() {
		return nil
	}
	if refusal := level.CheckHosts(hosts, target); refusal != nil {
		return refusal
	}
	marked, err := u.markAll(ctx, hosts, target)
	if err != nil {
		return err
	}
	return u.raise(ctx, zero.Raise{Level: target, Marked: marked})
}

func (u *Upgrader) freshTable(ctx context.Context) (*lut.Table, error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	answer, err := u.Router.Query(ctx, zero.Query{})
	if err == nil {
		_, err = u.Feed.WaitFor(ctx, answer.Version)
	}
	if err != nil {
		return nil, kv.ErrUnavailable.Withf("the zero partition, which holds the cluster's level, does not answer: %v", err)
	}
	return u.Feed.Table(), nil
}

// builds returns what each host runs, and the highest level that any of them can run.
func (u *Upgrader) builds(ctx context.Context, table *lut.Table) (hosts []kv.HostBuild, highest level.Level) {
	answers, _ := u.Surveyor.HostsPatiently(ctx, table)
	for _, host := range table.Hosts() {
		if host.State == lut.Removed {
			continue
		}
		build := kv.HostBuild{ID: host.ID}
		if totals, answered := answers[host.ID]; answered {
			build.Highest = int(totals.Highest.OrFirst())
			highest = max(highest, totals.Highest)
		}
		hosts = append(hosts, build)
	}
	return hosts, max(highest, u.Highest)
}

func (u *Upgrader) markAll(ctx context.Context, hosts []kv.HostBuild, target level.Level) ([]kv.HostID, error) {
	var marked []kv.HostID
	var calls errgroup.Group
	calls.SetLimit(maxMarking)
	for _, host := range hosts {
		marked = append(marked, host.ID)
		calls.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, stepTimeout)
			defer cancel()
			_, err := markDirectory.Call(ctx, u.Peers.Caller(host.ID), target)
			if err != nil {
				return kv.ErrUnavailable.Withf("the upgrade has begun, but host %d has not marked its directory (%v): "+
					"keep every host on the new build, and run `caracal upgrade finish` again", host.ID, err)
			}
			return nil
		})
	}
	return marked, calls.Wait()
}

func (u *Upgrader) raise(ctx context.Context, raise zero.Raise) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	outcome, err := u.Router.Command(ctx, zero.Command{Raise: &raise})
	if err == nil {
		_, err = u.Feed.WaitFor(ctx, outcome.Version)
	}
	if err != nil {
		return kv.ErrUnavailable.Withf("the upgrade has begun, but the level may not have risen (%v): run `caracal upgrade finish` again", err)
	}
	return nil
}

func (u *Upgrader) mark(to level.Level) error {
	if to > u.Highest {
		return lut.ErrOlderBuild(u.Highest, to)
	}
	raised, err := u.Dir.Raise(to)
	if err != nil {
		return fmt.Errorf("marking the data directory with level %d: %w", to, err)
	}
	if raised {
		u.Log.Info("marked the data directory, which older builds now refuse", "level", int(to))
	}
	return nil
}

// KeepMarked marks the directory whenever the table shows a higher level, until ctx ends or that
// fails. A directory can have missed its mark only if a copy from before the upgrade was put back.
func (u *Upgrader) KeepMarked(ctx context.Context) error {
	for {
		table, err := u.Feed.Wait(ctx, func(t *lut.Table) bool { return t.Level() > u.Dir.Level() })
		if errors.Is(err, context.Canceled) {
			return nil
		}
		if err := u.mark(table.Level()); err != nil {
			return err
		}
	}
}
