package vnode

import (
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/vnode/internal/feed"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/intents"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// applied is a replica as far as it has applied its log.
//
// Only the Raft group's turn changes it, and code in that turn reads it without a lock. The
// methods here serve every other goroutine, unless they say otherwise.
type applied struct {
	engine *store.Engine
	// descriptor is partition.Descriptor, to be read without the lock.
	descriptor atomic.Pointer[lut.Descriptor]
	// dataPlane is nil where users' data goes through the log.
	dataPlane *dataplane.Replica

	// mu is held to commit a batch and publish its state. So whoever holds mu sees the engine,
	// the partition and the feed as of the same entry.
	mu        pace.Lock
	partition fsm.Partition
	feed      feed.Feed
}

// Descriptor returns the partition's descriptor.
func (a *applied) Descriptor() *lut.Descriptor { return a.descriptor.Load() }

func (a *applied) state() records.State {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.partition.State
}

func (a *applied) intents() *intents.Table {
	a.mu.Lock()
	defer a.mu.Unlock()
	table := a.partition.Intents
	return &table
}

// localState is zero outside the data plane.
func (a *applied) localState() dataplane.LocalState {
	if a.dataPlane == nil {
		return dataplane.LocalState{}
	}
	return a.dataPlane.LocalState()
}

// backfilling reports whether the replica is in the data plane, and may lack acknowledged writes.
func (a *applied) backfilling() bool { return a.dataPlane != nil && !a.dataPlane.LocalState().InSync }

// size returns the partition's size, or in the data plane this replica's own.
func (a *applied) size() records.Size {
	if a.dataPlane != nil {
		return sizeOfCells(a.dataPlane.LocalState())
	}
	return a.state().Size
}

func sizeOfCells(local dataplane.LocalState) records.Size {
	return records.Size{Bytes: local.Bytes, Rough: !local.Measured}
}

// Observe implements part of feed.Replica.
func (a *applied) Observe(request *feed.Request) (feed.Observation, *kv.Error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.feed.Observe(request, &a.partition, a.engine)
}

// withFeed runs use under the lock.
func (a *applied) withFeed(use func(*feed.Feed, *fsm.Partition)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	use(&a.feed, &a.partition)
}
