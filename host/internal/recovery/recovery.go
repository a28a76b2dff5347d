// Package recovery restores service after a majority of some partition's hosts
// is lost for good. It is part of the server and no API.
//
// The survivor with the lowest id does it, always the same way:
//
//  1. Every survivor stores a table that bars the lost hosts, and destroys its
//     replica of the zero partition. From here no manager acts, and a replica
//     without a majority can never get one.
//  2. Each partition that still serves is fenced against the old plans. Each
//     replica of any other applies the rest of its log, and stops.
//  3. Each range that no serving partition owns is founded anew, as a partition
//     of one, on the best replica that is left of it, or empty.
//  4. A new zero partition is made of the newest table and those partitions.
//
// Ordinary repair then restores the copies, and clears away what is left over.
// Each step works from what the survivors have at that moment, so a recovery
// that is cut short is finished by another.
package recovery

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/host/internal/tables"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// leap is added to each counter of the lost zero partition, so that nothing
	// which it numbered unknown to the survivors is numbered again.
	leap = 1 << 20
	// electionWait is how long partitions that have a majority may take to show it.
	electionWait = 6 * time.Second
	seedWait     = 4 * time.Second
	lookPause    = 100 * time.Millisecond
	// maxPasses bounds step 2, in which a salvaged split can call for another pass.
	maxPasses = 32
	maxCalls  = 64
)

// Recovery is one host's part in recovering its cluster.
type Recovery struct {
	Self     kv.HostID
	Feed     *lut.Feed
	Stored   *tables.Stored
	Vnodes   *vnode.Set
	Router   *router.Router
	Peers    *peers.Peers
	Surveyor *survey.Surveyor
	Now      func() time.Time
	Log      *slog.Logger

	busy sync.Mutex
}

// Serve adds the handlers for clients, and for the host that recovers.
func (r *Recovery) Serve(forClients, forMembers wire.Handlers) {
	wire.PlanRecovery.Handle(forClients, func(ctx context.Context, _ wire.None) (kv.Recovery, error) {
		s, err := r.assess(ctx)
		if err != nil {
			return kv.Recovery{}, err
		}
		return s.describe(), nil
	})
	wire.Recover.Handle(forClients, r.recover)
	wire.Recover.Handle(forMembers, r.recover)
	r.serveSurvivor(forMembers)
}

func (r *Recovery) recover(ctx context.Context, agreed []kv.HostID) (kv.Recovery, error) {
	s, err := r.assess(ctx)
	if err != nil {
		return kv.Recovery{}, err
	}
	if slices.Sort(agreed); !slices.Equal(agreed, s.lost) {
		return kv.Recovery{}, kv.ErrRefused.Withf("the hosts that do not answer are now %v, not %v: nothing was done, so look again", s.lost, agreed)
	}
	if first := s.survivors[0]; first != r.Self {
		return wire.Recover.Call(ctx, r.Peers.Caller(first), agreed)
	}
	planned := s.describe()
	if !planned.Needed {
		return planned, nil
	}
	if !r.busy.TryLock() {
		return kv.Recovery{}, kv.ErrRefused.Withf("a recovery is under way: see `caracal status`")
	}
	defer r.busy.Unlock()
	r.Log.Warn("recovering the cluster", "lost", s.lost)
	if err := r.carryOut(ctx, s); err != nil {
		return kv.Recovery{}, kv.ErrOutcomeUnknown.Withf("the recovery stopped part of the way: %v: run `caracal recover` again", err)
	}
	done := s.describe()
	done.Needed, done.Lost, done.ZeroLost = true, planned.Lost, planned.ZeroLost
	return done, nil
}

func (r *Recovery) carryOut(ctx context.Context, s *scene) (err error) {
	s.table = s.table.Without(s.lost, leap)
	r.Feed.Replace(s.table)
	if err := r.tellAll(ctx, s, true); err != nil {
		return err
	}
	lastPlan := s.lastPlan() + leap
	if err := r.bringToRest(ctx, s, lastPlan); err != nil {
		return err
	}
	remnant := zero.Remnant{
		Table: s.table, LastPlan: lastPlan, Now: r.Now().UnixNano(),
		Reason: fmt.Sprintf("a user gave up hosts %v for good, and %d ranges may have lost writes", s.lost, len(s.describe().Losses)),
	}
	if remnant.Views, remnant.NextLog, err = r.refound(ctx, s); err != nil {
		return err
	}
	// The table's version is above every replica id and epoch that the old one had.
	first := lut.ReplicaID(s.table.Version)
	d := lut.Descriptor{
		Log: lut.ZeroLog, Range: lut.ZeroRange(), Epoch: s.table.Version,
		Members: []lut.Member{{Host: r.Self, Replica: first}}, NextReplica: first + 1,
	}
	remnant.Views = append([]lut.Descriptor{d}, remnant.Views...)
	if err := r.Vnodes.RecreateZero(&d, remnant.Rebuild); err != nil {
		return err
	}
	return r.tellAll(ctx, s, false)
}

// bringToRest returns once nothing can change the pieces of the scene.
func (r *Recovery) bringToRest(ctx context.Context, s *scene, fence plan.ID) error {
	for range maxPasses {
		if err := r.look(ctx, s); err != nil {
			return err
		}
		var toFence, toThaw []*vnode.Survivor
		for _, p := range s.pieces {
			switch from := p.From; {
			case from == nil || !from.Serving || from.Guard.Plan >= fence:
			case from.Guard.Frozen():
				toThaw = append(toThaw, from)
			default:
				toFence = append(toFence, from)
			}
		}
		toSalvage := s.stranded()
		if len(toFence)+len(toThaw)+len(toSalvage) == 0 {
			return nil
		}
		// A frozen partition thaws only once its left neighbour is fenced, and has
		// turned out not to own its keys.
		if len(toFence) > 0 {
			toThaw = nil
		}
		err := errors.Join(
			each(toFence, func(to *vnode.Survivor) error { return r.order(ctx, to, plan.Describe, fence) }),
			each(toThaw, func(to *vnode.Survivor) error { return r.order(ctx, to, plan.Fence, to.Guard.Plan) }),
			each(s.survivors, func(host kv.HostID) error {
				_, err := salvage.Call(ctx, r.Peers.Caller(host), toSalvage[host])
				return err
			}))
		if err != nil && !pace.Sleep(ctx, lookPause) {
			return err
		}
	}
	return errors.New("the partitions do not come to rest")
}

// order goes straight to a leader, as the table may not lead there.
func (r *Recovery) order(ctx context.Context, to *vnode.Survivor, verb plan.Verb, id plan.ID) error {
	order := plan.Command{Plan: id, Verb: verb, Key: to.Descriptor.Range.Start}
	body, failure := r.Peers.Caller(to.Host).Call(ctx, wire.KindDo, &wire.Request{Hops: 1, Op: order.Op()})
	_, err := router.Decode[plan.Reply](wire.ReadReply(body, failure, 1).Result)
	return err
}

// refound gives every piece a serving partition, and returns their views and
// the next free log.
func (r *Recovery) refound(ctx context.Context, s *scene) (views []lut.Descriptor, _ lut.LogID, _ error) {
	// The version counts too, for the heirs of an earlier recovery that are lost in turn.
	next, epoch := lut.LogID(s.table.Version), s.table.Version
	for _, one := range s.replicas {
		next, epoch = max(next, one.Descriptor.Log), max(epoch, one.Descriptor.Epoch)
	}
	next, epoch = next+leap, epoch+leap
	heirs := map[*vnode.Survivor][]lut.Descriptor{}
	for _, p := range s.pieces {
		if p.From != nil && p.From.Serving {
			if !p.Keys.Equal(p.From.Descriptor.Range) {
				return nil, 0, fmt.Errorf("%s serves, but not all of its keys", s.table.Name(p.Keys))
			}
			views = append(views, p.From.Descriptor)
			continue
		}
		host, boundary := r.Self, lut.ForSize
		if p.From != nil {
			host = p.From.Host
		}
		if len(p.Keys.Start) == op.PrefixBytes || p.From != nil && p.From.Descriptor.Boundary == lut.Pinned && bytes.Equal(p.From.Descriptor.Range.Start, p.Keys.Start) {
			boundary = lut.Pinned
		}
		schema, _ := s.table.Schema(lut.SchemaOf(p.Keys.Start))
		d := s.table.NewDescriptor(&schema, next, p.Keys, []kv.HostID{host})
		d.Epoch, d.Boundary, next = epoch, boundary, next+1
		views, heirs[p.From] = append(views, d), append(heirs[p.From], d)
	}
	made, err := r.Vnodes.Create(heirs[nil])
	if err != nil || slices.Contains(made, false) {
		return nil, 0, errors.Join(errors.New("an empty partition cannot be made yet"), err)
	}
	delete(heirs, nil)
	return views, next, each(slices.Collect(maps.Keys(heirs)), func(from *vnode.Survivor) error {
		_, err := refound.Call(ctx, r.Peers.Caller(from.Host), inheritance{Source: from.Descriptor.Log, Heirs: heirs[from]})
		return err
	})
}

// tellAll has every survivor store this host's table.
func (r *Recovery) tellAll(ctx context.Context, s *scene, dropZero bool) error {
	order := adoption{From: r.Self, Version: r.Feed.Table().Version, DropZero: dropZero}
	return each(s.survivors, func(host kv.HostID) error {
		_, err := adopt.Call(ctx, r.Peers.Caller(host), order)
		return err
	})
}

func each[T any](items []T, work func(T) error) error {
	var calls errgroup.Group
	calls.SetLimit(maxCalls)
	for _, item := range items {
		calls.Go(func() error { return work(item) })
	}
	return calls.Wait()
}
