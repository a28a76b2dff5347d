// Package router takes each request that reaches a host to the vnode that can
// serve it, here or a hop away. It is part of the server and no API.
//
// A host with a replica of the partition knows its leader. Any other goes by
// lut.NextHop. A request is forwarded at most once from each visit and is never
// retried here, so its count of hops bounds its whole journey. The answer comes
// back the same way, and every host on the way learns its correction.
package router

import (
	"cmp"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/host/internal/coordinator"
	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/vnode"
)

// maxLocalTries bounds how often one visit follows its key from vnode to vnode.
const maxLocalTries = 3

// maxWaits bounds how many locks in turn an operation with items waits for. Then it takes
// its own, so as not to starve.
const maxWaits = 2

// scanRecordBytes is what a scan is charged, while it waits, for each record that
// it asks for.
const scanRecordBytes = 1 << 10

var (
	errNoLeader = kv.ErrUnavailable.Withf("the partition has no leader: a majority of its hosts may be down, see `caracal status`")
	errNoHost   = kv.ErrUnavailable.Withf("none of the partition's hosts can be reached: see `caracal status`")
	errTooFar   = kv.ErrUnavailable.Withf("the request used up its hops while the lookup table was changing")
	errDropped  = kv.ErrNoSchema.Withf("the schema has been dropped")
)

// Router routes the requests of one host.
type Router struct {
	// Coordinator must be set before the first request. It sends its own through the router.
	Coordinator *coordinator.Coordinator
	// Answered, which must be too, is told of each try that a client has sent to this host.
	Answered func(op.Kind, *kv.Error, time.Duration)

	self        kv.HostID
	feed        *lut.Feed
	vnodes      *vnode.Set
	peers       *peers.Peers
	corrections lut.Corrections
	rangeLog    rangeLog
	// zeroFailures moves this host on from one of the zero partition's that is
	// cut off from where its requests must go.
	zeroFailures atomic.Uint32
}

// New returns the router of a host.
func New(self kv.HostID, feed *lut.Feed, vnodes *vnode.Set, peers *peers.Peers, log *slog.Logger) *Router {
	return &Router{self: self, feed: feed, vnodes: vnodes, peers: peers, rangeLog: rangeLog{log: log, open: map[deleteID]deleteProgress{}}}
}

// Serve answers a wire.KindDo call, without blocking. Only a member may send an
// internal operation, or say that its request has taken other hops before, or whose it is.
func (r *Router) Serve(call *wire.Call, fromMember bool, token lut.TokenID) {
	v := &visit{router: r, call: call}
	err := v.request.Decode(call.Body)
	if err != nil {
		err = kv.ErrInvalid.Withf("the request cannot be read: %v", err)
	} else if !fromMember {
		v.request.Hops, v.request.Token, v.entered, err = 1, uint64(token), time.Now(), v.request.Op.Check()
	}
	if err != nil {
		call.Fail(err)
		return
	}
	if refusal := v.refuse(); refusal != nil {
		v.answer(op.Failed(refusal))
		return
	}
	if !fromMember && v.request.Op.Kind == op.Watch {
		access.Confine(r.feed.Table(), token, &v.request.Op)
	}
	if !admit(call, &v.request.Op) {
		return
	}
	v.key = v.request.Op.RoutingKey()
	v.route()
}

// admit charges a call for what it may come to hold, or else answers it.
func admit(call *wire.Call, o *op.Op) bool {
	switch call.Writes = !o.Kind.Reads(); o.Kind {
	case op.Scan:
		return call.Reserve(int(min(max(o.Number, 0), op.MaxPageBytes/scanRecordBytes)) * scanRecordBytes)
	case op.Follow, op.QueueAtKey:
		return call.Park()
	case op.CatchUp:
		return call.Park() && call.Reserve(op.MaxPageBytes)
	default:
		return true
	}
}

// visit is one request's stay at this host.
type visit struct {
	router  *Router
	request wire.Request
	key     []byte
	// The reply goes to call, or for this host's own requests to waiter.
	call   *wire.Call
	waiter chan<- op.Result
	reply  wire.Reply

	local             *vnode.Vnode
	localTries, waits int
	viaZero           bool
	// entered is zero unless it has come straight from a client.
	entered time.Time
}

func (v *visit) refuse() *kv.Error {
	return access.Op(v.router.feed.Table(), lut.TokenID(v.request.Token), &v.request.Op, v.entered.IsZero())
}

func (v *visit) route() {
	r := v.router
	table := r.feed.Table()
	v.local = r.vnodes.Find(v.key)
	var leader kv.HostID
	if v.local != nil {
		leader = v.local.Server(&v.request.Op)
	}
	hop := lut.NextHop(int(v.request.Hops), int(table.Settings.MaxHops), slices.Contains(table.ZeroHosts(), r.self))
	switch {
	case table.Dropped(lut.SchemaOf(v.key)):
		v.answer(op.Failed(errDropped))
	case leader == r.self && v.request.Op.Kind == op.Push && r.Coordinator.Undecided(&v.request.Op):
		v.answer(op.Failed(op.ErrUndecided))
	case leader == r.self && v.localTries < maxLocalTries:
		v.localTries++
		v.local.Submit(v)
	case hop == lut.GiveUp:
		v.answer(op.Failed(errTooFar))
	case leader != 0 && v.usable(leader):
		v.forward(leader)
	case v.local != nil && v.request.Hops > 1:
		// The first host tries another replica, in case its own is cut off or
		// has been left behind. The second would only pass the request round.
		v.answer(op.Failed(errNoLeader))
	default:
		v.routeByTable(table, hop)
	}
}

func (v *visit) routeByTable(table *lut.Table, hop lut.Hop) {
	hosts := table.HostsFor(v.key)
	var direct kv.HostID
	// A correction may be older than the canonical table, and no hop is left to waste.
	lastChance := int64(v.request.Hops)+1 == table.Settings.MaxHops && slices.Contains(table.ZeroHosts(), v.router.self)
	if route := v.router.corrections.Find(v.key); route != nil && (!lastChance || plan.SameHosts(route.Hosts, hosts)) {
		direct = lut.Choose(route.Leader, route.Hosts, 0, v.usable)
	}
	if direct == 0 {
		direct = lut.Choose(0, hosts, 0, v.usable)
	}
	to := direct
	if hop == lut.ViaZero || direct == 0 && v.local == nil && !slices.Contains(table.ZeroHosts(), v.router.self) {
		// User data stays within reach while the zero partition is down.
		to = cmp.Or(lut.Choose(0, table.ZeroHosts(), int(v.router.self)+int(v.router.zeroFailures.Load()), v.usable), direct)
		v.viaZero = true
	}
	switch {
	case to != 0:
		v.forward(to)
	case v.local != nil:
		v.answer(op.Failed(errNoLeader))
	default:
		v.answer(op.Failed(errNoHost))
	}
}

func (v *visit) usable(host kv.HostID) bool {
	return host != v.router.self && v.router.peers.Usable(host)
}

// Op implements replication.Call.
func (v *visit) Op() *op.Op { return &v.request.Op }

// Finish implements replication.Call.
func (v *visit) Finish(result op.Result) {
	kind := v.request.Op.Kind
	if result.Err == op.ErrLocked && (kind == op.Txn || kind == op.ReadOnlyTxn || kind == op.Commit) {
		if v.waits++; v.waits > maxWaits {
			result = op.Failed(op.ErrScattered)
		}
	}
	switch {
	case result.Err == op.ErrMisrouted:
		v.route()
	case result.Err == op.ErrLocked:
		v.local.Wait(v, result.Resume)
	case result.Err == op.ErrScattered && kind != op.Commit:
		v.router.Coordinator.Begin(v, v.local)
	default:
		v.answer(result)
	}
}

func (v *visit) answer(result op.Result) {
	v.reply = wire.Reply{Hops: v.request.Hops, Joined: uint32(len(v.router.feed.Table().Hosts())), Result: result}
	if v.local != nil && (v.request.Hops > 1 || result.Unserved()) {
		v.reply.Correction = v.local.Route(&v.request.Op, !result.Unserved())
	} else if result.Err == errTooFar {
		v.reply.Correction = v.router.excuse(v.key)
	}
	v.send()
}

// excuse returns a route with no leader if the table gives this host a replica that it
// lacks, as in memory after a restart. Whoever gets it then tries the next host.
func (r *Router) excuse(key []byte) *wire.Route {
	table := r.feed.Table()
	if p, known := table.PartitionOf(key); known && slices.Contains(table.Group(p.Group), r.self) {
		return &wire.Route{Range: p.Range, Hosts: table.Group(p.Group)}
	}
	return nil
}

func (v *visit) forward(to kv.HostID) {
	v.request.Hops++
	v.router.peers.Caller(to).Go(wire.KindDo, &v.request, func(body []byte, failure *kv.Error) {
		v.reply = wire.ReadReply(body, failure, v.request.Hops)
		v.router.corrections.Note(v.key, to, v.request.Hops, &v.reply)
		if v.viaZero && v.reply.Result.Unserved() {
			v.router.zeroFailures.Add(1)
		}
		v.send()
	})
}

func (v *visit) send() {
	if v.request.Op.Kind == op.Follow { // it may have waited past its token's revocation
		if refusal := v.refuse(); refusal != nil {
			v.reply.Result = op.Failed(refusal)
		}
	}
	if !v.entered.IsZero() {
		v.router.Answered(v.request.Op.Kind, v.reply.Result.Err, time.Since(v.entered))
		if v.request.Op.Kind == op.DeleteRange {
			v.router.rangeLog.note(v.router.feed.Table(), lut.TokenID(v.request.Token), &v.request.Op, &v.reply.Result)
		}
	}
	if v.call != nil {
		v.call.Reply(v.reply.Result.Size(), &v.reply)
	} else {
		v.waiter <- v.reply.Result
	}
	// The group holds on to its calls until it has answered them all.
	v.reply = wire.Reply{}
}
