package vnode

import (
	"context"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// droppedCheckInterval is how often a host looks for vnodes of dropped schemas, besides when the
// table changes. A vnode that was claimed at one look is found by the next.
const droppedCheckInterval = 10 * time.Second

// replicaGC destroys the replicas that their partitions no longer have.
//
// A replica that has been removed or merged away is not told, because it may be down. And the table
// alone proves nothing, because it lags behind the partitions' own logs. So the table only makes a
// vnode a suspect. The host then fetches the committed descriptor of whichever partition has the
// suspect's first key, and destroys the suspect if that descriptor proves it obsolete.
type replicaGC struct {
	lifecycle *lifecycle
	tally     *tally
}

// MayHaveLeftovers reports whether, since Suspects was last called, a vnode has stood in the way of
// a Raft snapshot, or has been made. A vnode may be made late, for a replica that has been removed.
func (gc replicaGC) MayHaveLeftovers() bool { return gc.lifecycle.claims.leftovers.Load() }

// Suspects returns the vnodes that may be left over: those that the table does not give this host,
// and those that have stood in the way of a Raft snapshot.
func (gc replicaGC) Suspects() (suspects []*Vnode) {
	l := gc.lifecycle
	l.claims.leftovers.Store(false)
	suspects = gc.tally.unlistedVnodes()
	for _, log := range l.host.notices.inTheWay.take() {
		if v := l.index.withLog(log); v != nil {
			suspects = append(suspects, v)
		}
	}
	slices.SortStableFunc(suspects, byFirstKey)
	return slices.Compact(suspects)
}

// DestroyIfObsolete destroys v if owner proves that v has no more part in its partition, and reports
// whether it has. owner is a committed descriptor of the partition that has v's first key.
func (gc replicaGC) DestroyIfObsolete(v *Vnode, owner *lut.Descriptor) bool {
	last, obsolete := gc.obsolete(v, owner)
	if !obsolete {
		return false
	}
	err := gc.lifecycle.destroy(v, last)
	return err == nil
}

// obsolete also returns the last replica of v's log that the host may never make again.
func (gc replicaGC) obsolete(v *Vnode, owner *lut.Descriptor) (last lut.ReplicaID, obsolete bool) {
	d, self := v.Descriptor(), v.group.Replica()
	if owner.Log == d.Log {
		_, isMember := owner.Member(self)
		wasAdded := self < owner.NextReplica // Otherwise owner is older than v.
		return self, wasAdded && !isMember
	}
	if !owner.Range.Contains(d.Range.Start) || owner.Epoch <= d.Epoch {
		return 0, false
	}
	// The partition has been merged. If this host's replica of the left partition has yet to apply
	// the merge, it will need these records.
	guard := v.Guard()
	if left := gc.lifecycle.index.withLog(guard.FrozenFor); left != nil && left.Descriptor().Epoch <= guard.FrozenAt {
		gc.lifecycle.host.log.Debug("kept a merged replica for its slower neighbour", "log", d.Log)
		return 0, false
	}
	return records.EveryReplica, true
}

// runOnDroppedSchemas destroys the vnodes of schemas as they are dropped, until ctx ends.
func (gc replicaGC) runOnDroppedSchemas(ctx context.Context) {
	tables := gc.lifecycle.host.tables
	for ctx.Err() == nil {
		table := tables.Table()
		gc.destroyDropped(ctx, table)
		wait, cancel := context.WithTimeout(ctx, droppedCheckInterval)
		_, _ = tables.Wait(wait, func(later *lut.Table) bool { return countDropped(later) != countDropped(table) })
		cancel()
	}
}

func countDropped(t *lut.Table) int { return int(t.SchemasCreated) - len(t.Schemas()) }

// destroyDropped destroys the vnodes of the schemas that a table has dropped, and frees their space.
func (gc replicaGC) destroyDropped(ctx context.Context, table *lut.Table) {
	var spans []store.Span
	seen := map[lut.SchemaID]bool{}
	for _, v := range gc.tally.unlistedVnodes() {
		d := v.Descriptor()
		if !table.Dropped(d.Schema()) {
			continue
		}
		err := gc.lifecycle.destroy(v, records.EveryReplica)
		if err == nil && !d.InMemory && !seen[d.Schema()] {
			seen[d.Schema()] = true
			spans = append(spans, records.Spans(d.Schema().Keys())...)
		}
	}
	if len(spans) > 0 {
		reclaim(ctx, gc.lifecycle.host, append(spans, store.Logs.All()))
	}
}
