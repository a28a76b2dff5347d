package simulation

import (
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	maxHops = 4
	// tryTimeout is how long a sender waits for one try of an operation.
	tryTimeout = 700 * time.Millisecond
	// A request waits for at most maxWaits intents. A transaction that needs all its keys at once
	// takes intents of its own after maxTxnWaits.
	maxWaits    = 20
	maxTxnWaits = 2
)

// request is one try of an operation. It implements replication.Call.
type request struct {
	op op.Op
	// reply sends the result from the host that has it back to the sender.
	reply func(from kv.HostID, result op.Result)
	hops  int
	waits int

	// at is the host that has the request, and local that host's replica.
	at    *host
	local *vnode.Vnode
}

// try sends an operation through a host, and calls done exactly once. Operations and results are
// encoded on their way, so that no two parties share memory.
func (c *cluster) try(sender, through kv.HostID, o op.Op, done func(op.Result)) {
	answered := false
	answer := func(result op.Result) {
		if !answered {
			answered = true
			done(result)
		}
	}
	c.after(tryTimeout, func() { answer(op.Failed(kv.ErrOutcomeUnknown)) })

	r := &request{reply: func(from kv.HostID, result op.Result) {
		encoded := result.Append(nil)
		c.record(encoded)
		c.network.send(from, sender, func() {
			var decoded op.Result
			decoded.Read(new(codec.NewReader(encoded)))
			answer(decoded)
		})
	}}
	r.op.Read(new(codec.NewReader(o.Append(nil))))
	c.forward(sender, through, r)
}

// try sends an operation of the host's own.
func (h *host) try(o op.Op, done func(op.Result)) {
	h.cluster.try(h.id, h.id, o, func(result op.Result) { h.run(func() { done(result) }) })
}

func (c *cluster) forward(from, to kv.HostID, r *request) {
	r.hops++
	c.network.send(from, to, func() { c.deliver(to, func(h *host) { h.route(r) }) })
}

// route submits a request to the host's replica if that leads, and otherwise forwards it.
func (h *host) route(r *request) {
	c, key := h.cluster, r.op.RoutingKey()
	r.at = h
	r.local = h.vnodes.Find(key)
	var next kv.HostID
	if r.local != nil {
		next = r.local.Leader()
	}
	if next == h.id {
		r.submit()
		return
	}
	if next == 0 {
		hosts := h.tables.Table().HostsFor(key)
		next = hosts[c.random.IntN(len(hosts))]
	}
	if r.hops >= maxHops || !h.Up(next) {
		r.reply(h.id, op.Failed(kv.ErrUnavailable))
		return
	}
	c.forward(h.id, next, r)
}

func (r *request) submit() {
	switch {
	case r.op.Kind == op.Push && r.at.attempts.Undecided(&r.op):
		r.Finish(op.Failed(op.ErrUndecided))
	case r.op.Kind == op.Follow || r.op.Kind == op.CatchUp:
		r.Finish(r.local.Poll(&r.op))
	default:
		r.local.Submit(r)
	}
}

func (r *request) Op() *op.Op { return &r.op }

// Finish may be called within a Raft group's turn, so it leaves all further work to later events.
func (r *request) Finish(result op.Result) {
	h := r.at
	switch result.Disposition() {
	case op.Misrouted:
		h.cluster.forward(h.id, h.id, r)
	case op.Blocked:
		r.waitForIntent()
	case op.Scattered:
		r.handToCoordinator()
	default:
		r.reply(h.id, result)
	}
}

func (r *request) waitForIntent() {
	h, kind := r.at, r.op.Kind
	needsAllKeysAtOnce := kind == op.Txn || kind == op.ReadOnlyTxn || kind == op.Commit
	r.waits++
	switch {
	case needsAllKeysAtOnce && r.waits > maxTxnWaits:
		r.handToCoordinator()
	case r.waits > maxWaits:
		r.reply(h.id, op.Failed(kv.ErrUnavailable))
	default:
		h.after(h.cluster.between(5*time.Millisecond, 40*time.Millisecond), func() { h.route(r) })
	}
}

func (r *request) handToCoordinator() {
	h := r.at
	if r.op.Kind == op.Commit {
		r.reply(h.id, op.Failed(op.ErrScattered)) // A Commit has a coordinator already.
		return
	}
	h.after(0, func() { h.coordinate(&r.op, r.local, func(result op.Result) { r.reply(h.id, result) }) })
}

// decode returns the data of an internal operation's result.
func decode[T any](w *world, result op.Result) (data T, ok bool) {
	if result.Err != nil {
		return data, false
	}
	data, err := codec.Unmarshal[T](result.Data)
	w.must(err)
	return data, err == nil
}
