// Package recovery is unsafe recovery: it restores service after a majority of some partition's hosts
// is lost for good, at the price of the writes that only those hosts had. It is part of the server
// and no API.
package recovery

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	// counterGap is added to each counter of the old zero partition. That partition may have given
	// out numbers that no survivor has heard of, and none of them may be given out again.
	counterGap = 1 << 20
	// pollPause is the time between two inventories, while the recovery waits for partitions.
	pollPause = 100 * time.Millisecond
	// maxPasses bounds step 2, which needs another pass whenever a salvaged log has held a split.
	maxPasses = 32
	maxCalls  = 64
)

// Router reads the zero partition. *router.Router implements it.
type Router interface {
	Query(ctx context.Context, query zero.Query) (zero.Answer, error)
}

// Surveyor finds the hosts that do not answer. *survey.Surveyor implements it.
type Surveyor interface {
	Down(ctx context.Context, table *lut.Table) []kv.HostID
}

// Vnodes creates partitions on the recovering host itself. *vnode.Set implements it.
type Vnodes interface {
	Create(descriptors []lut.Descriptor) ([]bool, error)
	RecreateZero(d *lut.Descriptor, fill func(*store.Batch) error) error
}

// Options has the parts of a host that a Recovery uses.
type Options struct {
	Self     kv.HostID
	Feed     *lut.Feed
	Vnodes   Vnodes
	Router   Router
	Surveyor Surveyor
	Now      func() time.Time
	Log      *slog.Logger
}

// Recovery plans and runs an unsafe recovery.
//
// Goal. Every key of every schema is served again, from the most recent replica that is left, and a
// partition that still has its majority loses nothing. No log can decide any of this, because the
// zero partition may be among the partitions without a majority.
//
// Invariants.
//   - The hosts that are given up are exactly those that the user has agreed to. If the set of hosts
//     that answer has changed since the user saw the plan, nothing is done.
//   - No partition of a schema is changed until every survivor has stored a table that bars the lost
//     hosts. A replica without a majority can then never regain one.
//   - A log that has lost its majority is never continued. Its keys go to a successor: a new log with
//     a higher epoch. Whatever is left of the old log can be told apart, and replica GC destroys it.
//   - Table versions, log ids, epochs and plan ids all jump by counterGap.
//
// Steps. The survivor with the lowest id runs them, and other hosts forward the request to it.
//  1. Every survivor stores a table that bars the lost hosts, and destroys its replica of the zero
//     partition, even if that has a majority. From here on no manager acts.
//  2. Each partition that still serves is fenced against all earlier plans, and a frozen partition is
//     thawed. Each replica that has keys which nothing serves is salvaged: it applies the rest of its
//     log, and stops. That may apply a split, so the step repeats until nothing changes.
//  3. Each range that no serving partition owns gets a successor with one member, created from the
//     best replica of that range (vnode.Tile), or empty.
//  4. A new zero partition is created from the newest table, the serving partitions and the
//     successors. Every survivor stores the table that follows from it.
//
// Ordinary repair then restores the number of replicas. A recovery records no progress: each step works
// from what the survivors have at that moment. So a recovery that is interrupted is finished by running
// another, to which the earlier successors are partitions that serve.
//
// A simpler design fails: to shrink each Raft group to its survivors, as etcd's --force-new-cluster
// does, assumes that the groups' ranges fit together. They need not. One survivor may have applied a
// split or a merge that another has not, and the table may know of neither. Shrinking both groups would
// give some keys two owners. So the choice is made key by key, and the table is built from the result.
type Recovery struct {
	Options
	hosts hostCalls
	// running is held while this host runs a recovery.
	running sync.Mutex
}

// New returns a Recovery that reaches the other hosts through peers.
func New(options Options, peers *peers.Peers) *Recovery {
	return &Recovery{Options: options, hosts: remoteHosts{peers}}
}

// Serve adds the handlers for clients, and for members that forward a client's request.
func (r *Recovery) Serve(forClients, forMembers wire.Handlers) {
	wire.PlanRecovery.Handle(forClients, func(ctx context.Context, _ wire.None) (kv.Recovery, error) {
		return r.dryRun(ctx)
	})
	wire.Recover.Handle(forClients, r.recover)
	wire.Recover.Handle(forMembers, r.recover)
}

// dryRun returns what a recovery would do now, and changes nothing.
func (r *Recovery) dryRun(ctx context.Context) (kv.Recovery, error) {
	a, err := r.assess(ctx)
	if err != nil {
		return kv.Recovery{}, err
	}
	return a.describe(), nil
}

// recover runs a recovery if one is needed, and if the hosts that do not answer are agreedLost.
func (r *Recovery) recover(ctx context.Context, agreedLost []kv.HostID) (kv.Recovery, error) {
	a, err := r.assess(ctx)
	if err != nil {
		return kv.Recovery{}, err
	}
	slices.Sort(agreedLost)
	if !slices.Equal(agreedLost, a.lost) {
		return kv.Recovery{}, kv.ErrRefused.Withf("the hosts that do not answer are now %v, not %v: nothing was done, so run `caracal recover` again", a.lost, agreedLost)
	}
	if first := a.survivors[0]; first != r.Self {
		return r.hosts.recover(ctx, first, agreedLost)
	}
	planned := a.describe()
	if !planned.Needed {
		return planned, nil
	}
	if !r.running.TryLock() {
		return kv.Recovery{}, kv.ErrRefused.Withf("a recovery is under way: see `caracal status`")
	}
	defer r.running.Unlock()
	r.Log.Warn("recovering the cluster", "lost", a.lost)
	if err := r.runSteps(ctx, a); err != nil {
		return kv.Recovery{}, kv.ErrOutcomeUnknown.Withf("the recovery stopped part of the way: %v: run `caracal recover` again", err)
	}
	// Salvaging may have changed the ranges, so they are described again.
	done := a.describe()
	done.Needed = true
	done.Lost = planned.Lost
	done.ZeroLost = planned.ZeroLost
	return done, nil
}
