// Package router takes each request that reaches a host to the vnode that can serve it, on this host
// or on another. It is part of the server and no API.
//
// A host that has a replica of the request's partition knows the partition's leader, and forwards
// the request there. Any other host goes by its lookup table, under the rule of lut.NextHop. A host
// forwards a request at most once for each time that it receives the request, and never sends it
// again after a failure. So the request's count of hops bounds its whole journey.
//
// The reply goes back the way the request came. If the request was misrouted, the reply carries a
// correction, which says where the partition is. Every host on the way back learns the correction.
//
// A local vnode's result is not always the reply. By its op.Disposition the router may instead route
// the request again, queue it behind a write intent, or hand it to the coordinator: see visit.Finish.
package router

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/host/internal/coordinator"
	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode"
)

// scanRecordBytes is how much of the host's memory budget a scan reserves, while it waits, for each
// record that it asks for.
const scanRecordBytes = 1 << 10

// Router routes the requests of one host.
type Router struct {
	// Coordinator takes over the transactions that span partitions. It must be set before the first
	// request. New cannot take it, because the coordinator sends its operations through the router.
	Coordinator *coordinator.Coordinator
	// Answered is called for each request that a client has sent straight to this host, with the
	// request's failure and duration. It too must be set before the first request.
	Answered func(op.Kind, *kv.Error, time.Duration)

	self        kv.HostID
	feed        *lut.Feed
	replicas    replicaSet
	network     network
	corrections lut.Corrections
	rangeLog    rangeLog
	// zeroFailures counts the requests that went through a host of the zero partition and were not
	// served. That host may be cut off from where the requests must go, so each failure makes the
	// router prefer the zero partition's next host.
	zeroFailures atomic.Uint32
}

// New returns the router of a host.
func New(self kv.HostID, feed *lut.Feed, vnodes *vnode.Set, peers *peers.Peers, log *slog.Logger) *Router {
	return newRouter(self, feed, hostVnodes{vnodes}, hostPeers{peers}, log)
}

func newRouter(self kv.HostID, feed *lut.Feed, replicas replicaSet, network network, log *slog.Logger) *Router {
	return &Router{
		self:     self,
		feed:     feed,
		replicas: replicas,
		network:  network,
		rangeLog: rangeLog{log: log, open: map[deleteID]deleteProgress{}},
	}
}

// Serve answers a wire.KindDo call, without blocking.
//
// Only a member of the cluster may send an internal operation, or say how many hops a request has
// taken and whose token it carries. A client's request is checked, starts at one hop, and gets the
// token of the client's connection.
func (r *Router) Serve(call *wire.Call, fromMember bool, token lut.TokenID) {
	v := &visit{router: r, call: call}
	if err := v.request.Decode(call.Body); err != nil {
		call.Fail(kv.ErrInvalid.Withf("the request cannot be read: %v", err))
		return
	}
	o := &v.request.Op
	if !fromMember {
		v.request.Hops = 1
		v.request.Token = uint64(token)
		v.arrived = time.Now()
		if err := o.Check(); err != nil {
			call.Fail(err)
			return
		}
	}
	if refusal := v.checkAccess(); refusal != nil {
		v.answer(op.Failed(refusal))
		return
	}
	if !fromMember && o.Kind == op.Watch {
		access.Confine(r.feed.Table(), token, o)
	}
	call.Writes = !o.Kind.Reads()
	if !reserveMemory(call, o) {
		return
	}
	v.key = o.RoutingKey()
	v.route()
}

// reserveMemory charges the host's budgets for the memory that a call may come to hold. If there is
// no room, the call has been answered, and reserveMemory reports false.
func reserveMemory(call *wire.Call, o *op.Op) bool {
	switch o.Kind {
	case op.Scan:
		records := min(max(o.Number, 0), op.MaxPageBytes/scanRecordBytes)
		return call.Reserve(int(records) * scanRecordBytes)
	case op.Follow, op.QueueAtKey:
		return call.Park()
	case op.CatchUp:
		return call.Park() && call.Reserve(op.MaxPageBytes)
	default:
		return true
	}
}
