package router

import (
	"github.com/caracal-kv/caracal/host/internal/coordinator"
	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode"
)

// This file has the router's two edges: to the host's vnodes, and to the other hosts. Tests put fakes
// there. Every value behind these interfaces is a single pointer, so none of them allocates.

// replica is what the router needs of a *vnode.Vnode, whose methods have the documentation.
type replica interface {
	coordinator.AnchorReplica
	Submit(call replication.Call)
	Wait(call replication.Call, key []byte)
	Route(o *op.Op, served bool) *wire.Route
}

// replicaSet is the vnodes of this host.
type replicaSet interface {
	// find returns the replica that owns key, or nil. It also returns the host that serves o as far as
	// that replica knows, or zero. For a Raft schema that host is the partition's leader.
	find(key []byte, o *op.Op) (local replica, server kv.HostID)
}

// network is the connections to the other hosts.
type network interface {
	// usable reports whether a request to a host stands a chance.
	usable(host kv.HostID) bool
	// forward sends a request without blocking. It calls done exactly once, as wire.Caller.Go does.
	forward(to kv.HostID, request *wire.Request, done func(reply []byte, failure *kv.Error))
}

// hostVnodes is the replicaSet of a real host.
type hostVnodes struct{ set *vnode.Set }

func (h hostVnodes) find(key []byte, o *op.Op) (replica, kv.HostID) {
	local := h.set.Find(key)
	if local == nil {
		return nil, 0
	}
	return local, local.Server(o)
}

// hostPeers is the network of a real host.
type hostPeers struct{ peers *peers.Peers }

func (h hostPeers) usable(host kv.HostID) bool { return h.peers.Usable(host) }

func (h hostPeers) forward(to kv.HostID, request *wire.Request, done func([]byte, *kv.Error)) {
	h.peers.Caller(to).Go(wire.KindDo, request, done)
}
