package chain

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// windowBytes bounds the queue. Further writes wait for their versions.
const windowBytes = 4 << 20

var errTooShort = kv.ErrUnavailable.Withf("the partition's chain has fewer replicas than a write needs: see `caracal status`")

// head is what the first link does besides.
type head struct {
	*link
	// ungathered has the links whose queues are still to come, and from which version.
	ungathered []cursor
	// start is zero until all have. It is then above all that any era before has passed.
	start kv.Version
	// clock is the last version that has been given out or asked for, and sent the last
	// that has been passed on.
	clock, sent kv.Version

	unversioned []replication.Call
	unacked     []write
}

type cursor struct {
	of    lut.Member
	after kv.Version
}

type write struct {
	call   replication.Call
	result op.Result
}

func newHead(l *link) *head {
	h := &head{link: l, clock: max(l.mark, l.view.ClosedTimestamp)}
	for _, m := range l.chain[1:] {
		h.ungathered = append(h.ungathered, cursor{of: m})
	}
	h.resend()
	return h
}

func (h *head) submit(call replication.Call) {
	switch acks := h.view.Chain.Acks; {
	case len(h.chain) < acks:
		h.port.Finish(call, op.Failed(errTooShort))
	case slices.ContainsFunc(h.chain[:acks], func(m lut.Member) bool { return !h.port.Up(m.Host) }):
		h.port.Finish(call, op.Failed(errStalled))
	default:
		h.unversioned = append(h.unversioned, call)
	}
}

func (h *head) receive(from lut.Member, m *message) {
	switch m.kind {
	case acked:
		h.acknowledge(m.upTo)
	case want:
		if m.upTo <= h.stable {
			h.port.Send(from, (&message{kind: stable, upTo: h.stable}).encode())
		} else if m.upTo > h.clock {
			h.clock = max(m.upTo, h.now())
		}
	case gathered:
		i := slices.Index(h.ungathered, cursor{of: from, after: m.after})
		if i < 0 {
			return
		}
		h.clock = max(h.clock, m.start)
		if h.enqueue(m.items, m.start); m.upTo == 0 {
			h.ungathered = slices.Delete(h.ungathered, i, i+1)
		} else {
			h.ungathered[i].after = m.upTo
			h.port.Send(from, (&message{kind: gather, after: m.upTo}).encode())
		}
	default:
	}
}

func (h *head) now() kv.Version { return kv.Version(max(h.port.Now(), 0)) }

func (h *head) flush() {
	if len(h.ungathered) > 0 {
		return
	}
	if h.start == 0 {
		if len(h.queue) > 0 {
			h.port.LogEvent("a head passed on the writes of an earlier era")
		}
		h.clock++
		h.start = h.clock
	}
	h.giveVersions()
	for h.sent < h.clock {
		m := h.part(pass, h.sent)
		if m.start = h.start; m.upTo == 0 {
			m.upTo = h.clock
		}
		if m.after == h.stable {
			m.after = 0 // a link that has restarted does not know what is stable
		}
		h.sent = m.upTo
		h.take(&m, m.encode())
	}
}

func (h *head) giveVersions() {
	if len(h.unversioned) == 0 {
		return
	}
	size, now := 0, h.port.Now()
	for i := range h.queue {
		size += h.queue[i].Size()
	}
	var items []replication.Item
	for ; len(items) < len(h.unversioned) && size < windowBytes; size += items[len(items)-1].Size() {
		call := h.unversioned[len(items)]
		o := call.Op()
		h.clock = max(h.clock+1, o.After+1, h.now())
		result := op.Result{Seen: h.clock, Version: h.clock}
		if o.Kind == op.Delete {
			result.Version = h.liveVersion(o.Key, now)
		}
		items = append(items, replication.Item{Key: o.Key, Cell: replication.CellOf(o, h.clock, now)})
		h.unacked = append(h.unacked, write{call, result})
	}
	h.unversioned = slices.Delete(h.unversioned, 0, len(items))
	h.enqueue(items, h.clock)
}

func (h *head) liveVersion(key []byte, now int64) kv.Version {
	cell := h.port.Get(key)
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

func (h *head) acknowledge(upTo kv.Version) {
	count := 0
	for ; count < len(h.unacked) && h.unacked[count].result.Seen <= upTo; count++ {
		h.port.Finish(h.unacked[count].call, h.unacked[count].result)
	}
	h.unacked = slices.Delete(h.unacked, 0, count)
}

// settled follows a rise of stable, which may come from before this head restarted.
func (h *head) settled() {
	h.clock, h.sent = max(h.clock, h.stable), max(h.sent, h.stable)
	h.acknowledge(h.stable)
}

func (h *head) behind() bool { return h.stable < h.clock || len(h.ungathered)+len(h.unversioned) > 0 }

func (h *head) resend() {
	for _, c := range h.ungathered {
		h.port.Send(c.of, (&message{kind: gather, after: c.after}).encode())
	}
	h.sent = h.stable
}

// giveUp tells the writes under way their versions, by which any link can later say
// what has become of them.
func (h *head) giveUp(why *kv.Error) {
	for _, call := range h.unversioned {
		h.port.Finish(call, op.Failed(why))
	}
	for _, w := range h.unacked {
		w.result.Err = op.ErrBegun
		h.port.FinishSynced(w.call, w.result)
	}
	h.unversioned, h.unacked = nil, nil
}
