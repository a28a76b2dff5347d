package manager

import (
	"context"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/host/internal/heartbeat"
	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/vnode"
)

// The calls by which the manager has a host act on its own replicas.
const (
	callCreateReplicas = wire.Method[[]lut.Descriptor, []bool](wire.KindCreateReplicas)
	callConfirm        = wire.Method[plan.Confirmation, wire.None](wire.KindConfirm)
	callHalt           = wire.Method[[]lut.LogID, vnode.Halted](wire.KindHalt)
	callResume         = wire.Method[plan.Plan, wire.None](wire.KindResume)
)

// Hosts makes the manager's calls to single hosts, its own host included. Each call is one try, and
// is safe to repeat.
type Hosts interface {
	// CreateReplicas has a host create its replicas of new partitions. It reports for each
	// descriptor whether the replica now exists.
	CreateReplicas(ctx context.Context, host kv.HostID, descriptors []lut.Descriptor) ([]bool, error)
	// Confirm returns nil if the host has stored the two replicas that a merge needs.
	Confirm(ctx context.Context, host kv.HostID, confirmation plan.Confirmation) error
	// Halt has a host stop its replicas of some logs for good, and describe them.
	Halt(ctx context.Context, host kv.HostID, logs []lut.LogID) (vnode.Halted, error)
	// Resume has a host create the successor of a resume plan.
	Resume(ctx context.Context, host kv.HostID, p plan.Plan) error
	// MoveAny asks a host which of its partitions it would rather give away.
	MoveAny(ctx context.Context, host kv.HostID, want balancer.Want) ([]balancer.Partition, error)
}

// RemoteHosts implements Hosts over a host's connections. Serve is the other end.
type RemoteHosts struct{ Peers *peers.Peers }

// CreateReplicas implements Hosts.
func (h RemoteHosts) CreateReplicas(ctx context.Context, host kv.HostID, descriptors []lut.Descriptor) ([]bool, error) {
	return callCreateReplicas.Call(ctx, h.Peers.Caller(host), descriptors)
}

// Confirm implements Hosts.
func (h RemoteHosts) Confirm(ctx context.Context, host kv.HostID, confirmation plan.Confirmation) error {
	_, err := callConfirm.Call(ctx, h.Peers.Caller(host), confirmation)
	return err
}

// Halt implements Hosts.
func (h RemoteHosts) Halt(ctx context.Context, host kv.HostID, logs []lut.LogID) (vnode.Halted, error) {
	return callHalt.Call(ctx, h.Peers.Caller(host), logs)
}

// Resume implements Hosts.
func (h RemoteHosts) Resume(ctx context.Context, host kv.HostID, p plan.Plan) error {
	_, err := callResume.Call(ctx, h.Peers.Caller(host), p)
	return err
}

// MoveAny implements Hosts.
func (h RemoteHosts) MoveAny(ctx context.Context, host kv.HostID, want balancer.Want) ([]balancer.Partition, error) {
	return heartbeat.MoveAny.Call(ctx, h.Peers.Caller(host), want)
}

// Serve adds the handlers through which any host's manager acts on this host's vnodes.
func Serve(handlers wire.Handlers, vnodes *vnode.Set) {
	callCreateReplicas.Handle(handlers, func(_ context.Context, descriptors []lut.Descriptor) ([]bool, error) {
		return vnodes.Create(descriptors)
	})
	callConfirm.Handle(handlers, func(ctx context.Context, confirmation plan.Confirmation) (wire.None, error) {
		return wire.None{}, vnodes.Confirm(ctx, &confirmation)
	})
	callHalt.Handle(handlers, func(_ context.Context, logs []lut.LogID) (vnode.Halted, error) {
		return vnodes.Halt(logs)
	})
	callResume.Handle(handlers, func(_ context.Context, p plan.Plan) (wire.None, error) {
		if p.Successor == nil {
			return wire.None{}, kv.ErrInvalid.Withf("plan %d has no successor", p.ID)
		}
		return wire.None{}, vnodes.Resume(p.ID, p.Successor)
	})
}
