package vnode

import (
	"context"
	"iter"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/repair"
)

const (
	askReplica = wire.Method[repair.Request, repair.Reply](wire.KindRepair)
	// Compare asks a host to compare its replica of a log with the other voters'.
	Compare = wire.Method[lut.LogID, repair.Findings](wire.KindCompare)

	// A request waits so long for its era, which the replica may be about to enter.
	eraWait, eraPoll = 500 * time.Millisecond, 5 * time.Millisecond
)

var errOtherEra = kv.ErrUnavailable.Withf("its replica is in another view")

// Serve adds the handlers through which hosts repair and check replicas beside the log.
func (s *Set) Serve(handlers wire.Handlers) {
	askReplica.Handle(handlers, s.serveRepair)
	Compare.Handle(handlers, func(ctx context.Context, log lut.LogID) (repair.Findings, error) {
		if job := s.newJob(s.withLog(log)); job != nil {
			return job.Check(ctx), nil
		}
		return repair.Findings{}, errOtherEra
	})
}

func (s *Set) serveRepair(ctx context.Context, q repair.Request) (repair.Reply, error) {
	for start := time.Now(); ; {
		v := s.withLog(q.Log)
		if v != nil && v.beside != nil && v.group.Replica() == q.Replica && v.machine.current().era.Number >= q.View {
			return repair.Serve(ctx, replica{v, q.View}, &q)
		}
		if time.Since(start) > eraWait || !pace.Sleep(ctx, eraPoll) {
			return repair.Reply{}, errOtherEra
		}
	}
}

// newJob returns nil unless v takes part in its partition's data.
func (s *Set) newJob(v *Vnode) (job *repair.Job) {
	if v == nil || v.beside == nil {
		return nil
	}
	b := v.beside
	v.group.BetweenTurns(func() error {
		if b.enter(); b.carrier != nil {
			job = &repair.Job{View: b.view, Protocol: b.protocol, Local: replica{v, b.view.Number}, Ask: s.ask, Table: s.feed.Table(), Up: v.up}
		}
		return b.commit()
	})
	return job
}

func (s *Set) ask(ctx context.Context, host kv.HostID, q repair.Request) (repair.Reply, error) {
	if host == s.self {
		return s.serveRepair(ctx, q)
	}
	return askReplica.Call(ctx, s.caller(host), q)
}

func (v *Vnode) up(host kv.HostID) bool { return v.machine.set.scheduler.Up(v.Descriptor(), host) }

// replica is the repair.Replica of a vnode in one era.
type replica struct {
	*Vnode
	era uint64
}

// do runs work between two turns, if the era lasts.
func (r replica) do(work func(*beside)) error {
	b, done := r.beside, false
	if !r.group.BetweenTurns(func() error {
		if b.enter(); b.view.Number == r.era {
			done = true
			work(b)
		}
		return b.commit()
	}) || !done {
		return errOtherEra
	}
	return nil
}

func (r replica) sync() error { return r.machine.set.fault(r.machine.engine.Sync()) }

func (r replica) Status() (s replication.ReplicaStatus, err error) {
	if err = r.do(func(b *beside) { s = b.stand() }); err == nil {
		err = r.sync()
	}
	return s, err
}

func (r replica) Read(ctx context.Context, read func(repair.Walk)) error {
	var snapshot *store.Snapshot
	var view *replication.View
	var durable bool
	err := r.do(func(b *beside) { snapshot, view, durable = r.machine.engine.Snapshot(), b.view, b.Durable(nil) })
	if snapshot != nil {
		defer snapshot.Close()
	}
	if err == nil && !durable {
		err = r.sync()
	}
	if err != nil {
		return err
	}
	read(func(keys kv.Range) iter.Seq[replication.Item] {
		return func(yield func(replication.Item) bool) {
			if err == nil {
				err = r.machine.set.fault(walkCells(snapshot.Reader, keys.Intersect(view.Range), false, view.GCThreshold, func(item replication.Item) bool {
					return ctx.Err() == nil && yield(item)
				}))
			}
		}
	})
	if err == nil {
		err = ctx.Err()
	}
	return err
}

func (r replica) Merge(items []replication.Item) error {
	return r.do(func(b *beside) {
		for _, item := range items {
			b.Merge(item)
		}
	})
}

func (r replica) Finish(incarnation uint64, fill bool) error {
	same := false
	err := r.do(func(b *beside) {
		// The engine's commits reach the disk in order, so the note never outlives the cells.
		if same = b.view.LoadID == incarnation; same && fill && !b.view.LostState {
			b.writes()
			b.note.filled = true
			b.LogEvent("filled a blank replica")
		}
	})
	if err != nil || !same {
		return errOtherEra
	}
	return r.sync()
}
