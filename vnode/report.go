package vnode

import (
	"context"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
)

// Report is what a leader says of its partition.
type Report struct {
	Descriptor lut.Descriptor
	raft.Status
	Bytes        int64
	OpsPerSecond float64
	// Quiet is for how long this leader has seen little load.
	Quiet time.Duration
}

// Report returns the partition's report, if this replica leads.
func (v *Vnode) Report() (Report, bool) {
	status, leads := v.group.Status()
	if !leads {
		return Report{}, false
	}
	if dataPlane := v.machine.dataPlane; dataPlane != nil {
		chain := v.machine.state().View.Chain
		status.Current = slices.DeleteFunc(status.Current, func(host kv.HostID) bool { return dataPlane.Lags(host, &chain) })
	}
	load := v.Load()
	return Report{Descriptor: *v.Descriptor(), Status: status, Bytes: v.Bytes(), OpsPerSecond: load.OpsPerSecond, Quiet: load.Quiet}, true
}

// Load returns the partition's load, which is zero unless this replica leads.
func (v *Vnode) Load() Load { return v.load.current(v.machine.host.uptime()) }

// Bytes returns the estimate of the partition's size.
func (v *Vnode) Bytes() int64 { return max(v.machine.size().Bytes, 0) }

// SureBytes returns the size without the writes that may have been overwrites. Unlike the estimate,
// it holds still while keys are overwritten.
func (v *Vnode) SureBytes() int64 {
	size := v.machine.size()
	return max(size.Bytes-size.MaxExcess, 0)
}

// SetIndivisible says whether the partition is too large and cannot be split.
func (v *Vnode) SetIndivisible(indivisible bool) { v.machine.indivisible.Store(indivisible) }

// Inspect returns the partition as it is now. The caller must close the inspection.
func (v *Vnode) Inspect() *Inspection { return inspect(&v.machine.applied) }

// Measure returns the exact size of the partition as it was inspected, and corrects its estimate.
func (v *Vnode) Measure(ctx context.Context, in *Inspection) (int64, error) {
	if in.estimate.MaxExcess == 0 && !in.estimate.Rough {
		return in.estimate.Bytes, nil
	}
	actual, err := in.exactBytes(ctx)
	if err == nil && v.machine.dataPlane == nil {
		v.do(ctx, fsm.MeasureOp(in.Descriptor, in.estimate, actual))
	}
	return actual, err
}

// Info describes the replica for unsafe recovery.
func (v *Vnode) Info() ReplicaInfo {
	status, _ := v.group.Status()
	last, running := v.group.Last()
	return ReplicaInfo{
		Descriptor:  *v.Descriptor(),
		Replica:     v.group.Replica(),
		Last:        last,
		Guard:       v.Guard(),
		Serving:     status.Serving,
		Running:     running,
		Backfilling: v.machine.backfilling(),
	}
}
