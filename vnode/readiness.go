package vnode

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// readiness knows whether the host has got back the replicas that it had before it started.
type readiness struct {
	host  *shared
	index *index
	// memoryRefilled says that the host has, since it started, had all its replicas in memory.
	memoryRefilled atomic.Bool

	mu sync.Mutex
	// restarted has the vnodes that were on disk when the host started, until they are seen to have
	// caught up or gone.
	restarted []*Vnode
}

// Behind counts the replicas that the host had before it started, and that have yet to catch up or,
// in memory, to be refilled.
func (r *readiness) Behind() int {
	return r.catchingUp() + r.missingInMemory()
}

func (r *readiness) catchingUp() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.restarted = slices.DeleteFunc(r.restarted, func(v *Vnode) bool { return v.group.CaughtUp() || !r.index.has(v) })
	if len(r.restarted) == 0 {
		r.restarted = nil // lets the array be freed
	}
	return len(r.restarted)
}

func (r *readiness) missingInMemory() (missing int) {
	if r.host.incarnation == 0 || r.memoryRefilled.Load() {
		return 0
	}
	table := r.host.tables.Table()
	// A table from before this start may lack partitions that the host has had.
	listed, _ := table.Host(r.host.self)
	tableIsCurrent := listed.Incarnation >= r.host.incarnation
	for _, schema := range table.Schemas() {
		if schema.Store != kv.Memory || schema.State != lut.Serving {
			continue
		}
		for p := range table.Partitions(schema.ID.Keys()) {
			belongsHere := slices.Contains(table.Group(p.Group), r.host.self)
			if !tableIsCurrent || belongsHere && !r.countsInQuorums(p.Range.Start) {
				missing++
			}
		}
	}
	r.memoryRefilled.Store(missing == 0 && tableIsCurrent)
	return missing
}

func (r *readiness) countsInQuorums(key []byte) bool {
	v := r.index.Find(key)
	return v != nil && v.Descriptor().Steady() && !v.machine.backfilling()
}
