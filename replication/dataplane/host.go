package dataplane

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/protocols"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/replication/repair"
)

const (
	askReplica = wire.Method[repair.Request, repair.Reply](wire.KindRepair)
	// Compare asks a host to compare its replica of a log with the other voters'.
	Compare = wire.Method[lut.LogID, repair.Findings](wire.KindCompare)

	// A request waits for viewWait for its view, which the replica may be about to enter.
	viewWait = 500 * time.Millisecond
	viewPoll = 5 * time.Millisecond

	// expiryRest is the least time between two sweeps that only expiries ask for.
	expiryRest = 10 * time.Second
)

// Find returns this host's replica of a log and the number of the view that its log has reached,
// or nil if the host has no such replica in the data plane.
type Find func(lut.LogID) (replica *Replica, view uint64)

// Host is the data plane of one host.
type Host struct {
	options *raft.Options
	find    Find
	caller  func(kv.HostID) *wire.Caller
	repairs *repairScheduler
}

// NewHost returns a data plane whose background work lasts as long as ctx.
func NewHost(ctx context.Context, options *raft.Options, find Find, caller func(kv.HostID) *wire.Caller) *Host {
	h := &Host{options: options, find: find, caller: caller}
	h.repairs = newRepairScheduler(ctx, options, h.ask)
	return h
}

// Close waits for the background work. The context must have ended.
func (h *Host) Close() { h.repairs.close() }

// NewReplica returns the data plane of a partition that has rules. The caller must Attach it.
func (h *Host) NewReplica(partition Partition) (*Replica, error) {
	d := partition.Descriptor()
	protocol := protocols.Named(d.Rules.Replication)
	if protocol == nil {
		return nil, fmt.Errorf("log %d has %.40q replication, which this build lacks", d.Log, d.Rules.Replication)
	}
	r := &Replica{
		partition: partition,
		protocol:  protocol,
		traits:    protocol.Traits(*d.Rules),
		env: environment{
			host:     h.options,
			storage:  storage{engine: h.options.EngineOf(d), log: d.Log},
			resolver: protocol.Resolver(*d.Rules),
		},
	}
	r.requestReview = func() { h.repairs.reviews.add(r) }
	return r, r.Load()
}

// Attach has the replica work in the turns of its Raft group, which must not have started.
func (r *Replica) Attach(group *raft.Group) {
	r.group = group
	group.Attach(r)
}

// Serve adds the handlers through which hosts repair and check each other's replicas.
func (h *Host) Serve(handlers wire.Handlers) {
	askReplica.Handle(handlers, h.serveRepair)
	Compare.Handle(handlers, h.compare)
}

func (h *Host) compare(ctx context.Context, log lut.LogID) (repair.Findings, error) {
	replica, _ := h.find(log)
	if replica == nil {
		return repair.Findings{}, errOtherView
	}
	job := h.repairs.newJob(replica)
	if job == nil {
		return repair.Findings{}, errOtherView
	}
	return job.Check(ctx), nil
}

func (h *Host) serveRepair(ctx context.Context, request repair.Request) (repair.Reply, error) {
	for start := time.Now(); ; {
		replica, view := h.find(request.Log)
		if replica != nil && replica.group.Replica() == request.Replica && view >= request.View {
			return repair.Serve(ctx, replicaInView{replica, request.View}, &request)
		}
		if time.Since(start) > viewWait || !pace.Sleep(ctx, viewPoll) {
			return repair.Reply{}, errOtherView
		}
	}
}

func (h *Host) ask(ctx context.Context, host kv.HostID, request repair.Request) (repair.Reply, error) {
	if host == h.options.Self {
		return h.serveRepair(ctx, request)
	}
	return askReplica.Call(ctx, h.caller(host), request)
}

// Maintain sweeps a replica and schedules its anti-entropy, when either is due. One goroutine must
// call it for each replica that has changed or reached its NextDue, with the view of the replica's log.
func (h *Host) Maintain(ctx context.Context, r *Replica, view replication.ViewState) {
	local, times, now := r.LocalState(), &r.maintenance, h.options.Now()

	hasExpired := local.NextExpiry != 0 && local.NextExpiry <= now.UnixNano()
	hasGarbage := local.OldestTombstone != 0 && local.OldestTombstone <= view.GCThreshold
	sweepDue := !local.Measured || hasGarbage || hasExpired && time.Now().After(times.expiryRested)
	if sweepDue && time.Now().After(times.sweepRested) {
		times.sweepRested = pace.RunTask(ctx, replicaInView{r, view.Number}.sweep)
		times.expiryRested = times.sweepRested.Add(expiryRest)
	}

	// Only anti-entropy raises the GC threshold, so old tombstones make it due sooner.
	interval := antiEntropyInterval
	if local.OldestTombstone > view.GCThreshold && int64(local.OldestTombstone) <= now.Add(-repair.Grace).UnixNano() {
		interval = repair.Grace
	}
	if times.lastAntiEntropy.IsZero() {
		times.lastAntiEntropy = time.Now().Add(-repair.Grace)
	}
	if r.leadsLog() && time.Since(times.lastAntiEntropy) >= interval {
		times.lastAntiEntropy = time.Now()
		h.repairs.antiEntropy.add(r)
	}
}

// NextDue returns the earliest time, in Unix nanoseconds, at which Maintain may have work on a replica
// that does not change. It is math.MaxInt64 if there is none. Only Maintain's goroutine may call it.
func (h *Host) NextDue(r *Replica, view replication.ViewState) int64 {
	local, now := r.LocalState(), h.options.Now()
	hasGarbage := local.OldestTombstone != 0 && local.OldestTombstone <= view.GCThreshold
	if !local.Measured || hasGarbage {
		return now.UnixNano()
	}
	due := int64(math.MaxInt64)
	if local.NextExpiry != 0 {
		due = local.NextExpiry
	}
	if !r.leadsLog() {
		return due
	}
	lastAntiEntropy := now.Add(-time.Since(r.maintenance.lastAntiEntropy)).UnixNano()
	if local.OldestTombstone > view.GCThreshold {
		due = min(due, max(int64(local.OldestTombstone), lastAntiEntropy)+int64(repair.Grace))
	}
	return min(due, lastAntiEntropy+int64(antiEntropyInterval))
}
