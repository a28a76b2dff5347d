package vnode

import (
	"bytes"
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/repair"
)

// entropyInterval is how often replicas are compared though nothing has gone wrong.
const entropyInterval = 24 * time.Hour

// doChoresBeside is doChores for every replica whose data travels beside the log.
func (s *Set) doChoresBeside(ctx context.Context, v *Vnode) {
	n, era, c, now := v.machine.currentNote(), v.machine.current().era, &v.chores, s.scheduler.Now()
	due := n.due != 0 && n.due <= now.UnixNano() && time.Now().After(c.nextSweep)
	if (due || !n.tidy || n.oldest != 0 && n.oldest <= era.GCThreshold) && time.Now().After(c.nextMeasure) {
		c.nextMeasure = chore(ctx, func(ctx context.Context) { replica{v, era.Number}.tidy(ctx) })
		c.nextSweep = c.nextMeasure.Add(sweepRest)
	}
	rest := entropyInterval
	if n.oldest > era.GCThreshold && int64(n.oldest) <= now.Add(-repair.Grace).UnixNano() {
		rest = repair.Grace
	}
	if c.repairedAt.IsZero() {
		c.repairedAt = time.Now().Add(-repair.Grace)
	}
	if v.Leader() == s.self && time.Since(c.repairedAt) >= rest {
		c.repairedAt = time.Now()
		s.keeper.leisure.add(v)
	}
}

// tidy reads every cell: it measures them, buries those that have expired, and removes
// those that are gone. It is due again if the era ends first.
func (r replica) tidy(ctx context.Context) {
	var snapshot *store.Snapshot
	var view *replication.View
	var estimate int64
	err := r.do(func(b *beside) {
		b.writes()
		// Writes from here on add to these again.
		b.note.tidy, b.note.oldest, b.note.due = false, 0, 0
		snapshot, view, estimate = r.machine.engine.Snapshot(), b.view, b.note.bytes
	})
	if snapshot != nil {
		defer snapshot.Close()
	}
	if err != nil {
		return
	}
	var found note
	var keys [][]byte
	now := r.beside.Now()
	fault := walkCells(snapshot.Reader, view.Range, false, 0, func(item replication.Item) bool {
		if found.bytes += cellBytes(item.Key, &item.Cell); item.Expired(now) || item.Gone(view.GCThreshold) {
			keys = append(keys, bytes.Clone(item.Key))
		} else {
			found.see(&item.Cell)
		}
		if len(keys) == sweepStep {
			err, keys = r.do(func(b *beside) { b.sweep(keys, now) }), nil
		}
		return err == nil && ctx.Err() == nil
	})
	if r.machine.set.fault(fault) != nil || err != nil || ctx.Err() != nil {
		return
	}
	_ = r.do(func(b *beside) {
		b.writes()
		b.sweep(keys, now)
		b.note.tidy, b.note.bytes = true, b.note.bytes+found.bytes-estimate
		b.note.oldest, b.note.due = earliest(b.note.oldest, found.oldest), earliest(b.note.due, found.due)
	})
}

func (p *port) sweep(keys [][]byte, now int64) {
	for _, key := range keys {
		switch cell := p.stored(key); {
		case cell.Gone(p.view.GCThreshold):
			p.LogEvent("removed a tombstone")
			p.replace(key, cell, replication.Cell{})
		case cell.Expired(now):
			p.replace(key, cell, p.order.Expire(cell))
		}
	}
}

// eachCell is Inspection.Each for cells. Tombstones take space, so they count.
func (in *Inspection) eachCell(ctx context.Context, visit func(key []byte, bytes int64, version kv.Version) bool) error {
	err := walkCells(in.snapshot.Reader, in.Descriptor.Range, false, 0, func(item replication.Item) bool {
		return ctx.Err() == nil && visit(userKey(item.Key), cellBytes(item.Key, &item.Cell), item.Version)
	})
	if err == nil {
		err = ctx.Err()
	}
	return err
}
