package recovery

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

// runSteps takes the four steps that the comment on Recovery describes.
func (r *Recovery) runSteps(ctx context.Context, a *assessment) error {
	if err := r.barLostHosts(ctx, a); err != nil {
		return err
	}
	fence := a.lastPlan() + counterGap
	if err := r.fenceAndSalvage(ctx, a, fence); err != nil {
		return err
	}
	partitions, nextLog, err := r.createSuccessors(ctx, a)
	if err != nil {
		return err
	}
	return r.rebuildZero(ctx, a, partitions, nextLog, fence)
}

// barLostHosts is step 1.
func (r *Recovery) barLostHosts(ctx context.Context, a *assessment) error {
	a.table = a.table.Without(a.lost, counterGap)
	r.Feed.Replace(a.table)
	return r.adoptEverywhere(ctx, a, adoption{From: r.Self, Version: r.Feed.Table().Version, DropZero: true})
}

func (r *Recovery) adoptEverywhere(ctx context.Context, a *assessment, request adoption) error {
	return inParallel(a.survivors, func(host kv.HostID) error { return r.hosts.adopt(ctx, host, request) })
}

// fenceAndSalvage is step 2. It returns nil once nothing can change the assessment's pieces.
//
// fence is above the id of every earlier plan. A partition that has applied any command with that id
// refuses the commands of earlier plans, so a Describe is enough to fence it.
func (r *Recovery) fenceAndSalvage(ctx context.Context, a *assessment, fence plan.ID) error {
	send := func(leader *vnode.Survivor, verb plan.Verb, id plan.ID) error {
		return r.hosts.reconfigure(ctx, leader.Host, plan.Command{Plan: id, Verb: verb, Key: leader.Descriptor.Range.Start})
	}
	for range maxPasses {
		if err := r.refresh(ctx, a); err != nil {
			return err
		}
		toFence, toThaw := a.unfenced(fence)
		toSalvage := a.stranded()
		if len(toFence)+len(toThaw)+len(toSalvage) == 0 {
			return nil
		}
		// A frozen partition may thaw only after its left neighbour is fenced, and a later pass has
		// shown that the neighbour did not take over its keys.
		if len(toFence) > 0 {
			toThaw = nil
		}
		fenceErr := inParallel(toFence, func(leader *vnode.Survivor) error { return send(leader, plan.Describe, fence) })
		thawErr := inParallel(toThaw, func(leader *vnode.Survivor) error { return send(leader, plan.Fence, leader.Guard.Plan) })
		salvageErr := inParallel(a.survivors, func(host kv.HostID) error { return r.hosts.salvage(ctx, host, toSalvage[host]) })
		err := errors.Join(fenceErr, thawErr, salvageErr)
		if err != nil && !pace.Sleep(ctx, pollPause) {
			return err
		}
	}
	return errors.New("some partitions could not be fenced or stopped")
}

// createSuccessors is step 3. It returns the descriptors of all the schemas' partitions, whether they
// have served throughout or are successors, and the next free log id.
func (r *Recovery) createSuccessors(ctx context.Context, a *assessment) ([]lut.Descriptor, lut.LogID, error) {
	nextLog, epoch := a.unusedNumbers()
	var partitions, empty []lut.Descriptor
	bySource := map[*vnode.Survivor][]lut.Descriptor{}
	for _, piece := range a.pieces {
		source := piece.From
		if isServed(piece) {
			if !piece.Keys.Equal(source.Descriptor.Range) {
				return nil, 0, fmt.Errorf("%s serves, but not all of its keys", a.table.Name(piece.Keys))
			}
			partitions = append(partitions, source.Descriptor)
			continue
		}
		host := r.Self
		if source != nil {
			host = source.Host
		}
		schema, _ := a.table.Schema(lut.SchemaOf(piece.Keys.Start))
		successor := a.table.NewDescriptor(&schema, nextLog, piece.Keys, []kv.HostID{host})
		nextLog++
		successor.Epoch = epoch
		successor.Boundary = boundaryOf(piece)
		partitions = append(partitions, successor)
		if source == nil {
			empty = append(empty, successor)
		} else {
			bySource[source] = append(bySource[source], successor)
		}
	}
	created, err := r.Vnodes.Create(empty)
	if err != nil || slices.Contains(created, false) {
		return nil, 0, errors.Join(errors.New("an empty partition cannot be created yet"), err)
	}
	sources := slices.Collect(maps.Keys(bySource))
	err = inParallel(sources, func(source *vnode.Survivor) error {
		return r.hosts.recreate(ctx, source.Host, recreation{Source: source.Descriptor.Log, Successors: bySource[source]})
	})
	return partitions, nextLog, err
}

// boundaryOf returns the kind of boundary at a piece's first key. The start of a schema is pinned,
// and a boundary that a user has pinned stays so. The balancer may merge across any other.
func boundaryOf(piece vnode.Piece) lut.Boundary {
	if len(piece.Keys.Start) == op.PrefixBytes {
		return lut.Pinned
	}
	if piece.From == nil {
		return lut.ForSize
	}
	source := &piece.From.Descriptor
	if source.Boundary == lut.Pinned && bytes.Equal(source.Range.Start, piece.Keys.Start) {
		return lut.Pinned
	}
	return lut.ForSize
}

// rebuildZero is step 4.
func (r *Recovery) rebuildZero(ctx context.Context, a *assessment, partitions []lut.Descriptor, nextLog lut.LogID, lastPlan plan.ID) error {
	// The zero partition keeps its log id. The table's version is above every replica id and epoch
	// that the old zero partition has had, so no replica tombstone of that log applies to the new one.
	replica := lut.ReplicaID(a.table.Version)
	d := lut.Descriptor{
		Log:         lut.ZeroLog,
		Range:       lut.ZeroRange(),
		Epoch:       a.table.Version,
		Members:     []lut.Member{{Host: r.Self, Replica: replica}},
		NextReplica: replica + 1,
	}
	remnant := zero.Remnant{
		Table:       a.table,
		Descriptors: append([]lut.Descriptor{d}, partitions...),
		NextLog:     nextLog,
		LastPlan:    lastPlan,
		Now:         r.Now().UnixNano(),
		Reason:      fmt.Sprintf("a user gave up hosts %v for good, and %d ranges may have lost writes", a.lost, len(a.describe().Losses)),
	}
	if err := r.Vnodes.RecreateZero(&d, remnant.Rebuild); err != nil {
		return err
	}
	// Starting the new zero partition has put its table into this host's feed.
	return r.adoptEverywhere(ctx, a, adoption{From: r.Self, Version: r.Feed.Table().Version})
}

// inParallel calls work for every item, and returns the first error once all the calls have ended.
func inParallel[T any](items []T, work func(T) error) error {
	var calls errgroup.Group
	calls.SetLimit(maxCalls)
	for _, item := range items {
		calls.Go(func() error { return work(item) })
	}
	return calls.Wait()
}
