package dataplane

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/repair"
)

var errOtherView = kv.ErrUnavailable.Withf("its replica is in another view")

// betweenTurns runs work in the present view, between two turns of the Raft group, and commits
// what work has written. It reports false if the group has stopped.
func (r *Replica) betweenTurns(work func()) bool {
	return r.group.BetweenTurns(func() error {
		defer r.partition.Changed()
		r.enterView()
		work()
		return r.env.storage.commit()
	})
}

// replicaInView is a replica for as long as one view lasts. It implements repair.Replica.
type replicaInView struct {
	replica *Replica
	view    uint64
}

// do runs work between two turns, if the view still lasts.
func (v replicaInView) do(work func(*environment)) error {
	env := &v.replica.env
	inView := false
	running := v.replica.betweenTurns(func() {
		inView = env.view.Number == v.view
		if inView {
			work(env)
		}
	})
	if !running || !inView {
		return errOtherView
	}
	return nil
}

// fault reports an error, if there is one, as a local fault.
func (v replicaInView) fault(err error) error {
	if err != nil {
		v.replica.env.host.Fault(err)
	}
	return err
}

func (v replicaInView) sync() error { return v.fault(v.replica.env.storage.engine.Sync()) }

func (v replicaInView) Status() (status replication.ReplicaStatus, err error) {
	err = v.do(func(env *environment) {
		status = replication.ReplicaStatus{
			Answered:    true,
			Backfilling: env.Backfilling(),
			LostState:   env.view.LostState,
			Newcomer:    env.storage.committed.Newcomer,
			LoadID:      env.view.LoadID,
			Alerted:     env.alerted,
			Down:        slices.DeleteFunc(env.view.Hosts(), env.Up),
		}
		env.alerted = false
		if instance := v.replica.instance; instance != nil {
			instance.FillStatus(&status)
		}
	})
	if err != nil {
		return status, err
	}
	return status, v.sync()
}

func (v replicaInView) Read(ctx context.Context, read func(repair.Walk)) error {
	var snapshot *store.Snapshot
	var view *replication.View
	var durable bool
	err := v.do(func(env *environment) {
		snapshot = env.storage.engine.Snapshot()
		view = env.view
		durable = env.storage.allDurable()
	})
	if snapshot != nil {
		defer snapshot.Close()
	}
	if err == nil && !durable {
		err = v.sync()
	}
	if err != nil {
		return err
	}
	read(func(keys kv.Range) iter.Seq[replication.Item] {
		return func(yield func(replication.Item) bool) {
			if err != nil {
				return
			}
			untilDone := func(item replication.Item) bool { return ctx.Err() == nil && yield(item) }
			err = v.fault(walkCells(snapshot.Reader, keys.Intersect(view.Range), false, view.GCThreshold, untilDone))
		}
	})
	return cmp.Or(err, ctx.Err())
}

func (v replicaInView) Merge(items []replication.Item) error {
	return v.do(func(env *environment) {
		for _, item := range items {
			env.Merge(item)
		}
	})
}

func (v replicaInView) Finish(loadID uint64, inSync bool) error {
	sameLoad := false
	err := v.do(func(env *environment) {
		sameLoad = env.view.LoadID == loadID
		if sameLoad && inSync && !env.view.LostState {
			// The engine's commits reach the disk in order, so this never outlives the cells.
			env.storage.writableState().InSync = true
			env.LogEvent("a replica has been refilled")
		}
	})
	if err != nil || !sameLoad {
		return errOtherView
	}
	return v.sync()
}
