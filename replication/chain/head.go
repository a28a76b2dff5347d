package chain

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// windowBytes bounds the head's queue. Further writes get no version until there is room.
const windowBytes = 4 << 20

var errTooShort = kv.ErrUnavailable.Withf("the partition's chain has fewer replicas than a write needs: see `caracal status`")

// head is the first link's additional role: it gathers the queues when a view begins, assigns
// versions, and answers the writers.
type head struct {
	*link
	// ungathered lists the links whose queues have not fully arrived.
	ungathered []cursor
	// start is zero until every queue has been gathered. It is then above every version that
	// a link has accepted in an earlier view.
	start kv.Version
	// clock is the highest version that has been assigned to a write, or asked for by a read.
	clock kv.Version
	// sent is the highest version that has been passed down the chain.
	sent kv.Version

	// unversioned holds the writes that wait for a version, in order of arrival.
	unversioned []replication.Call
	// unacked holds the writes that wait for the k-th link, in order of version.
	unacked []write
}

// cursor says up to which version a link's queue has been gathered.
type cursor struct {
	of    lut.Member
	after kv.Version
}

// write is a call that has its version, with the result that it gets when acknowledged.
type write struct {
	call   replication.Call
	result op.Result
}

func newHead(l *link) *head {
	h := &head{link: l, clock: max(l.highWater, l.view.ClosedTimestamp)}
	for _, m := range l.chain[1:] {
		h.ungathered = append(h.ungathered, cursor{of: m})
	}
	h.resend()
	return h
}

// submit takes a new write. It refuses a write that cannot be acknowledged now, while it is
// still certain that the write has had no effect.
func (h *head) submit(call replication.Call) {
	switch acks := h.view.Chain.Acks; {
	case len(h.chain) < acks:
		h.env.Finish(call, op.Failed(errTooShort))
	case slices.ContainsFunc(h.chain[:acks], func(m lut.Member) bool { return !h.env.Up(m.Host) }):
		h.env.Finish(call, op.Failed(errStalled))
	default:
		h.unversioned = append(h.unversioned, call)
	}
}

// receive handles the messages that only the head gets.
func (h *head) receive(from lut.Member, m *message) {
	switch m.kind {
	case kindAcked:
		h.acknowledge(m.upTo)
	case kindWant:
		if m.upTo <= h.stable {
			answer := message{kind: kindStable, upTo: h.stable}
			h.env.Send(from, answer.encode())
		} else if m.upTo > h.clock {
			h.clock = max(m.upTo, h.now()) // flush passes it down the chain
		}
	case kindGathered:
		h.receiveGathered(from, m)
	default:
	}
}

// receiveGathered takes one batch of a link's queue, and asks for the next if there is one.
func (h *head) receiveGathered(from lut.Member, m *message) {
	i := slices.Index(h.ungathered, cursor{of: from, after: m.after})
	if i < 0 {
		return // a duplicate
	}
	h.clock = max(h.clock, m.start)
	h.enqueue(m.items, m.start)
	if m.upTo == 0 {
		h.ungathered = slices.Delete(h.ungathered, i, i+1)
		return
	}
	h.ungathered[i].after = m.upTo
	h.requestQueue(h.ungathered[i])
}

// requestQueue asks a link for the next batch of its queue.
func (h *head) requestQueue(c cursor) {
	request := message{kind: kindGather, after: c.after}
	h.env.Send(c.of, request.encode())
}

func (h *head) now() kv.Version { return kv.Version(max(h.env.Now(), 0)) }

// flush assigns versions and passes everything unsent down the chain, once all queues are gathered.
func (h *head) flush() {
	if len(h.ungathered) > 0 {
		return
	}
	if h.start == 0 {
		if len(h.queue) > 0 {
			h.env.LogEvent("a head passed on the writes of an earlier view")
		}
		h.clock++
		h.start = h.clock
	}
	h.assignVersions()
	for h.sent < h.clock {
		m := h.batchAfter(kindPass, h.sent)
		m.start = h.start
		if m.upTo == 0 {
			m.upTo = h.clock
		}
		if m.after == h.stable {
			m.after = 0 // a link that has restarted does not know what is stable
		}
		h.sent = m.upTo
		h.accept(&m, m.encode())
	}
}

// assignVersions queues as many waiting writes as the window has room for.
func (h *head) assignVersions() {
	if len(h.unversioned) == 0 {
		return
	}
	now := h.env.Now()
	size := 0
	for i := range h.queue {
		size += h.queue[i].Size()
	}
	var items []replication.Item
	for _, call := range h.unversioned {
		if size >= windowBytes {
			break
		}
		o := call.Op()
		h.clock = max(h.clock+1, o.After+1, h.now())
		result := op.Result{Seen: h.clock, Version: h.clock}
		if o.Kind == op.Delete {
			result.Version = h.liveVersion(o.Key, now)
		}
		item := replication.Item{Key: o.Key, Cell: replication.CellOf(o, h.clock, now)}
		items = append(items, item)
		size += item.Size()
		h.unacked = append(h.unacked, write{call, result})
	}
	h.unversioned = slices.Delete(h.unversioned, 0, len(items))
	h.enqueue(items, h.clock)
}

// liveVersion returns the version of a key's newest value, queued or stable, or zero if it has none.
func (h *head) liveVersion(key []byte, now int64) kv.Version {
	cell := h.env.Get(key)
	for i := range h.queue {
		if slices.Equal(h.queue[i].Key, key) {
			cell = h.queue[i].Cell
		}
	}
	if !cell.Live(now) {
		return 0
	}
	return cell.Version
}

// acknowledge answers the writes with versions up to upTo.
func (h *head) acknowledge(upTo kv.Version) {
	count := 0
	for ; count < len(h.unacked) && h.unacked[count].result.Seen <= upTo; count++ {
		h.env.Finish(h.unacked[count].call, h.unacked[count].result)
	}
	h.unacked = slices.Delete(h.unacked, 0, count)
}

// stableAdvanced follows a rise of the stable version. That version may have been assigned
// before this head restarted, and so may be ahead of its clock.
func (h *head) stableAdvanced() {
	h.clock = max(h.clock, h.stable)
	h.sent = max(h.sent, h.stable)
	h.acknowledge(h.stable)
}

// hasOpenWork reports whether the head is gathering, or has writes or versions that are not stable.
func (h *head) hasOpenWork() bool {
	return h.stable < h.clock || len(h.ungathered)+len(h.unversioned) > 0
}

// resend repeats the open gather requests, and has flush send everything that is not stable again.
func (h *head) resend() {
	for _, c := range h.ungathered {
		h.requestQueue(c)
	}
	h.sent = h.stable
}

// giveUp fails every open write. A write that already has a version may still become stable.
// Its client gets op.ErrBegun with that version, by which it can ask any link for the outcome.
func (h *head) giveUp(why *kv.Error) {
	for _, call := range h.unversioned {
		h.env.Finish(call, op.Failed(why))
	}
	for _, w := range h.unacked {
		w.result.Err = op.ErrBegun
		h.env.FinishSynced(w.call, w.result)
	}
	h.unversioned = nil
	h.unacked = nil
}
