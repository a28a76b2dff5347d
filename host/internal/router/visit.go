package router

import (
	"time"

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// maxIntentWaits bounds how many write intents a transaction waits for, one after another, while it
// holds no intent on those keys itself. Other transactions could keep one of its keys locked at all
// times. So after that many waits it prepares intents of its own, which keep each key that it gets.
const maxIntentWaits = 2

// visit is one request's stay at this host. One party at a time has the visit: the router, a local
// vnode, the coordinator, or the connection on which the request was forwarded. So it needs no mutex.
type visit struct {
	router  *Router
	request wire.Request
	// key is the key by which the request is routed.
	key []byte
	// arrived is when the request came from a client. It is zero for a request from a host.
	arrived time.Time

	// The reply goes to call, or for this host's own requests to waiter.
	call   *wire.Call
	waiter chan<- op.Result
	reply  wire.Reply

	// local is this host's replica of the key's partition when the request was last routed, or nil.
	local replica
	// localTries counts how often route has submitted the request to a local vnode.
	localTries uint8
	// intentWaits counts how often a transaction has been blocked.
	intentWaits uint8
	// viaZero says that the request was meant to go through a host of the zero partition.
	viaZero bool
}

func (v *visit) fromClient() bool { return !v.arrived.IsZero() }

// checkAccess returns why the request's token does not allow the operation, or nil.
func (v *visit) checkAccess() *kv.Error {
	token := lut.TokenID(v.request.Token)
	return access.Op(v.router.feed.Table(), token, &v.request.Op, !v.fromClient())
}

// Op implements replication.Call.
func (v *visit) Op() *op.Op { return &v.request.Op }

// Finish implements replication.Call. It takes the result from the local vnode or the coordinator,
// and decides where the request goes next.
func (v *visit) Finish(result op.Result) {
	switch result.Disposition() {
	case op.Misrouted:
		v.route()
	case op.Blocked:
		v.waitForIntent(result.BlockingKey())
	case op.Scattered:
		v.handToCoordinator()
	default:
		v.answer(result)
	}
}

// waitForIntent queues the request behind the write intent on key, unless it is a transaction that
// has waited too often. The vnode submits the request again once the key is free.
func (v *visit) waitForIntent(key []byte) {
	kind := v.request.Op.Kind
	needsAllKeysAtOnce := kind == op.Txn || kind == op.ReadOnlyTxn || kind == op.Commit
	if needsAllKeysAtOnce {
		if v.intentWaits >= maxIntentWaits {
			v.handToCoordinator()
			return
		}
		v.intentWaits++
	}
	v.local.Wait(v, key)
}

// handToCoordinator passes on a transaction that its partition cannot evaluate in one step.
func (v *visit) handToCoordinator() {
	if v.request.Op.Kind == op.Commit {
		// A Commit has a coordinator already, which sent it and waits for the reply.
		v.answer(op.Failed(op.ErrScattered))
		return
	}
	v.router.Coordinator.Begin(v, v.local)
}

// answer replies with a result from this host. It adds a correction if the sender may have a wrong
// route: that is, if the request has been forwarded or has not been served.
func (v *visit) answer(result op.Result) {
	v.setReply(result)
	served := !result.Unserved()
	if v.local != nil && (v.request.Hops > 1 || !served) {
		v.reply.Correction = v.local.Route(&v.request.Op, served)
	}
	v.sendReply()
}

func (v *visit) setReply(result op.Result) {
	joined := len(v.router.feed.Table().Hosts())
	v.reply = wire.Reply{Hops: v.request.Hops, Joined: uint32(joined), Result: result}
}

// sendReply ends the visit.
func (v *visit) sendReply() {
	o := &v.request.Op
	if o.Kind == op.Follow {
		// A Follow waits for changes, and its token may have been revoked meanwhile.
		if refusal := v.checkAccess(); refusal != nil {
			v.reply.Result = op.Failed(refusal)
		}
	}
	if v.fromClient() {
		v.router.Answered(o.Kind, v.reply.Result.Err, time.Since(v.arrived))
		if o.Kind == op.DeleteRange {
			v.router.rangeLog.note(v.router.feed.Table(), lut.TokenID(v.request.Token), o, &v.reply.Result)
		}
	}
	if v.call != nil {
		v.call.Reply(v.reply.Result.Size(), &v.reply)
	} else {
		v.waiter <- v.reply.Result
	}
	// A Raft group holds on to a batch of calls until it has answered them all. Dropping the reply
	// frees its records before that.
	v.reply = wire.Reply{}
}
