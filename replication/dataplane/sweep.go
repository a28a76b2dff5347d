package dataplane

import (
	"bytes"
	"context"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/replication"
)

// sweepStep bounds the cells that a sweep changes between two turns.
const sweepStep = 1000

// sweep reads every cell. It measures the cells, gives the expired ones tombstones, and drops the
// tombstones that are below the GC threshold. If the view ends first, the sweep is due again.
func (v replicaInView) sweep(ctx context.Context) {
	var snapshot *store.Snapshot
	var view *replication.View
	var estimate int64
	err := v.do(func(env *environment) {
		// Writes from here on add to these fields again.
		state := env.storage.writableState()
		state.Measured = false
		state.OldestTombstone = 0
		state.NextExpiry = 0

		estimate = state.Bytes
		snapshot = env.storage.engine.Snapshot()
		view = env.view
	})
	if snapshot != nil {
		defer snapshot.Close()
	}
	if err != nil {
		return
	}

	var found LocalState
	var dueKeys [][]byte
	now := v.replica.env.Now()
	fault := walkCells(snapshot.Reader, view.Range, false, 0, func(item replication.Item) bool {
		found.Bytes += cellBytes(item.Key, &item.Cell)
		if item.Expired(now) || item.Gone(view.GCThreshold) {
			dueKeys = append(dueKeys, bytes.Clone(item.Key))
		} else {
			found.scheduleSweep(&item.Cell)
		}
		if len(dueKeys) == sweepStep {
			err = v.do(func(env *environment) { sweepKeys(env, dueKeys, now) })
			dueKeys = nil
		}
		return err == nil && ctx.Err() == nil
	})
	if v.fault(fault) != nil || err != nil || ctx.Err() != nil {
		return
	}
	_ = v.do(func(env *environment) {
		sweepKeys(env, dueKeys, now)
		state := env.storage.writableState()
		state.Measured = true
		state.Bytes += found.Bytes - estimate
		state.OldestTombstone = replication.Earliest(state.OldestTombstone, found.OldestTombstone)
		state.NextExpiry = replication.Earliest(state.NextExpiry, found.NextExpiry)
	})
}

// sweepKeys reads each key again, because it may have been written since the sweep's snapshot.
func sweepKeys(env *environment, keys [][]byte, now int64) {
	for _, key := range keys {
		cell := env.storage.cell(key)
		switch {
		case cell.Gone(env.view.GCThreshold):
			env.LogEvent("removed a tombstone")
			env.storage.replace(key, cell, replication.Cell{})
		case cell.Expired(now):
			env.storage.replace(key, cell, env.resolver.Expire(cell))
		}
	}
}
