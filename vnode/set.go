package vnode

import (
	"context"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/replication/transfer"
)

// Set is the vnodes of one host. Each of its parts has its own state, and its own file.
type Set struct {
	*index      // finds vnodes
	*lifecycle  // makes and destroys them
	replicaGC   // finds those that are left over
	*recovery   // makes successors after a disaster
	*readiness  // counts those that are behind after a restart
	*tally      // sums them up, and knows those that need attention
	*loadMeters // knows those that have load

	host *shared
}

// Open starts every vnode that is on the scheduler's disk, and the host's background work on them.
func Open(scheduler *raft.Scheduler, tables *lut.Feed, incarnation uint64, caller func(kv.HostID) *wire.Caller) (*Set, error) {
	s, err := OpenUnmaintained(scheduler, tables, incarnation, caller)
	if err != nil {
		return nil, err
	}
	tasks := maintenance{host: s.host, index: s.index}
	s.host.stopper.Go(func(ctx context.Context) { tasks.runTasks(ctx, newVisits(tasks, s.tally)) })
	s.host.stopper.Go(s.runMeters)
	s.host.stopper.Go(s.runOnDroppedSchemas)
	s.host.stopper.Go(expirer{host: s.host, index: s.index}.run)
	s.host.stopper.Go(garbageCollector{host: s.host, index: s.index}.run)
	return s, nil
}

// OpenUnmaintained is Open without the background work, for a simulation that has one goroutine.
func OpenUnmaintained(scheduler *raft.Scheduler, tables *lut.Feed, incarnation uint64, caller func(kv.HostID) *wire.Caller) (*Set, error) {
	s := newSet(scheduler, tables, incarnation, caller)
	if err := s.loadAll(); err != nil {
		s.Close()
		return nil, err
	}
	s.restarted = s.All()
	// No vnode starts before all are in the index, because its first entry may be a merge.
	for _, v := range s.All() {
		v.group.Start(false)
	}
	return s, nil
}

func newSet(scheduler *raft.Scheduler, tables *lut.Feed, incarnation uint64, caller func(kv.HostID) *wire.Caller) *Set {
	host := newShared(scheduler, tables, incarnation)
	index := newIndex(host)
	lifecycle := newLifecycle(host, index)
	tally := newTally(host, index)
	scheduler.LeaderChanged = host.notices.leaderChanged
	findInDataPlane := func(log lut.LogID) (*dataplane.Replica, uint64) {
		v := index.withLog(log)
		if v == nil {
			return nil, 0
		}
		return v.machine.dataPlane, v.machine.state().View.Number
	}
	host.dataPlane = dataplane.NewHost(host.stopper.Life(), &scheduler.Options, findInDataPlane, caller)
	return &Set{
		index:      index,
		lifecycle:  lifecycle,
		replicaGC:  replicaGC{lifecycle: lifecycle, tally: tally},
		recovery:   &recovery{lifecycle: lifecycle},
		readiness:  &readiness{host: host, index: index},
		tally:      tally,
		loadMeters: &loadMeters{host: host, index: index},
		host:       host,
	}
}

// Close ends the set's background work. The scheduler stops the Raft groups.
func (s *Set) Close() {
	s.host.stopper.Close()
	s.host.dataPlane.Close()
	s.host.checkpoints.close()
}

// Serve adds the handlers through which hosts repair and check replicas in the data plane.
func (s *Set) Serve(handlers wire.Handlers) { s.host.dataPlane.Serve(handlers) }

// Reserve makes room for a Raft snapshot, or says why the snapshot is not wanted.
func (s *Set) Reserve(header *replication.SnapshotHeader) (transfer.Reservation, error) {
	return reserve(s.lifecycle, header)
}

// Confirm returns nil once this host has on disk what a merge needs of it.
func (s *Set) Confirm(ctx context.Context, c *plan.Confirmation) error {
	return confirmMerge(ctx, s.host, s.index, c)
}

// Digest returns the digest of this host's replica at a checkpoint. It can be had only once.
func (s *Set) Digest(ctx context.Context, at Checkpoint) (Digest, error) {
	snapshot := s.host.checkpoints.await(ctx, at)
	if snapshot == nil {
		return Digest{}, kv.ErrUnavailable.Withf("its replica is behind")
	}
	defer snapshot.Data.Close()
	digest, err := digestOf(ctx, snapshot)
	if ctx.Err() != nil {
		return Digest{}, kv.ErrUnavailable.Withf("it ran out of time")
	}
	return digest, s.host.fault(err)
}
