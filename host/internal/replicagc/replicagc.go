// Package replicagc destroys a host's obsolete replicas. It is part of the server and no API.
package replicagc

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// scanInterval is the least time between two scans.
	scanInterval = 200 * time.Millisecond
	// rescanAfter is when a scan that has kept a candidate is repeated, even if nothing has changed.
	rescanAfter  = time.Second
	queryTimeout = 3 * time.Second
)

// Collector is one host's replica GC.
//
// Goal. A replica is obsolete once it has been removed from its partition, or once its keys have passed
// to another partition by a merge or to a successor. Nobody tells such a replica: its partition just
// stops sending to it, and its host may be down at the time. The replica must still go, because it
// takes up space, and its keys keep the host from accepting a new replica that overlaps them.
//
// Invariants.
//   - A replica is destroyed only on the evidence of a committed descriptor, which the zero partition
//     has returned. That descriptor may be old, but what it proves stays true: a log never uses a
//     replica id again, and each owner of a key has a higher epoch than the owner before.
//   - A destroyed replica leaves a replica tombstone. A late message therefore cannot create the
//     replica again without the votes that it has cast.
//
// Steps.
//  1. Find the candidates: the vnodes that this host's table does not place here, and the vnodes that
//     have stood in the way of a new replica.
//  2. For each candidate, ask the zero partition for the descriptor that owns its first key.
//  3. Keep the candidate if an open plan is to create a successor from it.
//  4. Let vnode.Set.DestroyIfObsolete compare. A descriptor of the same log is proof if it has given out
//     the replica's id and no longer lists it. A descriptor of another log is proof if it has a higher
//     epoch, unless this host's replica of the left partition has yet to apply the merge.
//
// A simpler design fails: a host cannot destroy whatever its table does not list. The table follows a
// partition's changes, so it also lacks a learner that is catching up, and the right half of a split
// that has not been reported yet. That half already votes and acknowledges writes.
type Collector struct {
	Self   kv.HostID
	Feed   *lut.Feed
	Vnodes *vnode.Set
	Router *router.Router
}

// Run collects obsolete replicas until ctx ends.
func (c *Collector) Run(ctx context.Context) {
	// These describe the last scan.
	var (
		version uint64
		started time.Time
		keptAny bool
	)
	pace.Every(ctx, scanInterval, func() {
		table := c.Feed.Table()
		rescanDue := keptAny && time.Since(started) > rescanAfter
		if table.Version == version && !rescanDue && !c.Vnodes.MayHaveLeftovers() {
			return
		}
		version = table.Version
		started = time.Now()
		keptAny = c.scan(ctx)
	})
}

// scan goes through the candidates, and reports whether it has kept any. It stops early if the zero
// partition does not answer.
func (c *Collector) scan(ctx context.Context) (keptAny bool) {
	for _, v := range c.Vnodes.Suspects() {
		destroyed, err := c.destroyIfObsolete(ctx, v)
		if err != nil {
			return true
		}
		if !destroyed {
			keptAny = true
		}
	}
	return keptAny
}

func (c *Collector) destroyIfObsolete(ctx context.Context, v *vnode.Vnode) (destroyed bool, _ error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	d := v.Descriptor()
	firstKey := kv.Range{Start: d.Range.Start, End: kv.After(d.Range.Start)}
	answer, err := c.Router.Query(ctx, zero.Query{Descriptors: &firstKey, PlansIn: &d.Range})
	if err != nil {
		return false, err
	}
	if len(answer.Descriptors) == 0 || answer.Awaits(c.Self, d.Log) {
		return false, nil
	}
	return c.Vnodes.DestroyIfObsolete(v, &answer.Descriptors[0]), nil
}
