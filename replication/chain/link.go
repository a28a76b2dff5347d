package chain

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// A link that makes no progress resends after resendTicks, and at each doubling of that.
	resendTicks = 2
	// Waiting calls fail after giveUpTicks without progress.
	giveUpTicks = 20
)

var (
	errStalled     = kv.ErrUnavailable.Withf("a replica in the partition's chain does not answer: see `caracal status`")
	errBackfilling = kv.ErrUnavailable.Withf("the head of the partition's chain is still copying data from other replicas: try again soon")
)

// link is the replication.Instance of one voter. The package comment has the protocol.
type link struct {
	view       *replication.View
	env        replication.Environment
	queueStore QueueStore
	// chain lists the links from head to tail.
	chain []lut.Member
	// position is this link's index in chain, or -1 if it takes no part.
	position int
	// head is set only at position zero.
	head *head

	// queue holds the writes that are not known to be stable, sorted by version.
	queue []replication.Item
	// received is the version up to which the link has had every write, in this view.
	received kv.Version
	// highWater is the highest version up to which the link has accepted writes, in any view.
	highWater kv.Version
	// stable is the version up to which all writes are cells. It is zero until the view has settled.
	stable kv.Version
	// stalledTicks counts the ticks for which the link has waited for stable to rise.
	stalledTicks int
	// heldByReserve is set in a tail that would have settled the view if there were no reserve.
	heldByReserve bool

	reads
}

// Submit implements replication.Instance.
func (l *link) Submit(call replication.Call) {
	switch o := call.Op(); {
	case l.Server(o.Leads()) != l.view.Self.Host:
		l.env.Finish(call, op.Failed(op.ErrMisrouted))
	case o.Latest && l.env.Backfilling():
		l.env.Finish(call, op.Failed(errBackfilling))
	case o.Latest:
		// Waiting for a new version proves that this head is current: a head that has been
		// replaced cannot get a new version down its whole chain.
		o.After = max(o.After, l.head.clock+1)
		l.read(call)
	case !o.Leads():
		l.read(call)
	default:
		l.head.submit(call)
	}
}

// Server implements replication.Instance. Writes go to the head. Reads stay here if this link
// can serve them, and otherwise go to the next link that is up.
func (l *link) Server(write bool) kv.HostID {
	switch {
	case len(l.chain) == 0:
		return 0
	case write && l.position < 0 && l.chain[0] == l.view.Self:
		return 0 // this replica should be the head, but has lost its state
	case write:
		return l.chain[0].Host
	case l.position >= 0 && !l.env.Backfilling():
		return l.view.Self.Host
	}
	for _, m := range slices.Concat(l.chain[l.position+1:], l.chain[:l.position+1]) {
		if m != l.view.Self && l.env.Up(m.Host) {
			return m.Host
		}
	}
	return 0
}

// Receive implements replication.Instance.
func (l *link) Receive(from lut.Member, body []byte) {
	m, err := decode(body)
	if err != nil || l.position < 0 {
		return
	}
	switch {
	case m.kind == kindPass:
		l.accept(&m, body)
	case m.kind == kindStable:
		l.advanceStable(m.upTo)
	case m.kind == kindGather:
		answer := l.batchAfter(kindGathered, m.after)
		answer.start = l.highWater
		// The new view must be durable first, or after a crash this link could accept a
		// write of an earlier view that the head has not gathered.
		l.env.SendSynced(from, answer.encode())
	case l.head != nil:
		l.head.receive(from, &m)
	}
}

// accept queues the writes of m, whose encoding is body, and passes them on. It drops a message
// that would leave a gap. The head will send those writes again.
func (l *link) accept(m *message, body []byte) {
	if m.after > l.received {
		return
	}
	l.received = max(l.received, m.upTo)
	l.enqueue(m.items, m.upTo)
	if l.position+1 == l.view.Chain.Acks {
		ack := message{kind: kindAcked, upTo: m.upTo}
		l.env.SendSynced(l.chain[0], ack.encode())
	}
	switch {
	case l.position+1 < len(l.chain):
		l.env.SendSynced(l.chain[l.position+1], body)
	case m.upTo < m.start:
		// This is the tail, and more writes of earlier views are still to come.
	case l.view.Chain.Reserve > 0:
		// Nothing may become stable yet. Ask for the review that drops the reserve.
		if !l.heldByReserve {
			l.heldByReserve = true
			l.env.Alert()
		}
	default:
		announcement := message{kind: kindStable, upTo: m.upTo}
		encoded := announcement.encode()
		for _, to := range l.chain {
			l.env.SendSynced(to, encoded)
		}
	}
}

// advanceStable moves the writes up to a newly stable version from the queue into the cells.
func (l *link) advanceStable(upTo kv.Version) {
	if upTo <= l.stable {
		return
	}
	l.stable = upTo
	l.received = max(l.received, upTo)
	l.stalledTicks = 0
	count := 0
	for count < len(l.queue) && l.queue[count].Version <= upTo {
		item := &l.queue[count]
		l.keepReplaced(item)
		l.env.Merge(*item)
		l.queueStore.Dequeue(*item)
		count++
	}
	l.queue = slices.Delete(l.queue, 0, count)
	if len(l.queue) == 0 {
		l.queue = nil // an idle partition holds no memory
	}
	if l.head != nil {
		l.head.stableAdvanced()
	}
	l.serveWaiting()
}

// awaitsStable reports whether the link waits for some version to become stable.
func (l *link) awaitsStable() bool {
	if l.position < 0 {
		return false
	}
	if l.stable == 0 || len(l.queue) > 0 || len(l.waiting) > 0 {
		return true
	}
	return l.head != nil && l.head.hasOpenWork()
}

// Tick implements replication.Instance.
func (l *link) Tick() {
	l.ageHistory()
	if !l.awaitsStable() {
		l.stalledTicks = 0
		return
	}
	l.stalledTicks++
	if len(l.waiting) > 0 && l.wanted > l.received {
		// Ask on every tick. If the request was lost, other writes may keep resetting
		// stalledTicks without ever reaching the wanted version.
		l.want(l.wanted)
	}
	timedOut := l.stalledTicks%giveUpTicks == 0
	if timedOut {
		l.env.Alert()
		l.giveUp(errStalled)
	}
	powerOfTwo := l.stalledTicks&(l.stalledTicks-1) == 0
	resendDue := timedOut || powerOfTwo && l.stalledTicks >= resendTicks
	if !resendDue {
		return
	}
	if l.head != nil {
		l.head.resend()
	} else {
		l.want(max(l.wanted, l.received, 1))
	}
}

// Flush implements replication.Instance.
func (l *link) Flush() bool {
	if l.head != nil {
		l.head.flush()
	}
	return l.awaitsStable() || l.historyTicksLeft > 0
}

// FillStatus implements replication.Instance.
func (l *link) FillStatus(s *replication.ReplicaStatus) {
	s.Settled = l.stable > 0 || l.heldByReserve
	s.Gathered = l.head != nil && l.head.start > 0
}

// Stop implements replication.Instance.
func (l *link) Stop() { l.giveUp(op.ErrMisrouted) }

// giveUp fails every open call.
func (l *link) giveUp(why *kv.Error) {
	for _, call := range l.waiting {
		l.env.Finish(call, op.Failed(why))
	}
	l.waiting = nil
	if l.head != nil {
		l.head.giveUp(why)
	}
}
