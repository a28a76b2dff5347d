package vnode

import (
	"slices"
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
}

// Behind counts the replicas that the host had before it started, and that have yet to catch up or,
// in memory, to be refilled.
func (r *readiness) Behind() int {
	behind := r.missingInMemory()
	for _, v := range r.index.All() {
		if v.restarted && !v.group.CaughtUp() {
			behind++
		}
	}
	return behind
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
