// Package chain replicates along a chain, and is causally consistent. It is part of
// the server and no API.
//
// It follows Almeida, "Geo-Replication in Large Scale Cloud Computing Applications"
// (ChainReaction). The head gives each write a version above all that its session has
// seen. Writes pass down the chain in order, and each link queues them durably before
// it passes them on. The k-th has them acknowledged. Once the tail has them they are
// stable, and only then do they leave the queues and become cells.
//
// Where the paper tracks a position in the chain for each key, a session here is one
// version, and each link knows one: that up to which the partition is stable, and will
// get no other write. It serves any session that is not ahead of it. For one that is, it
// has the head pass that version down the whole chain. A link that has been left out on
// a false suspicion never gets it, so no clock or lease is needed.
//
// In a new era the head first gathers every link's queue and passes it all on again.
// So the order of the links may change freely, and partitions may split and merge.
//
// A link that holds acknowledged writes is first put in reserve, where it keeps its queue,
// and left out only once the rest have passed on theirs. Nothing becomes stable meanwhile,
// so if one of the rest is lost the link can come back and be gathered.
package chain

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	resendTicks = 2
	// A call is given up after so many ticks without progress.
	giveUpTicks = 20
)

var (
	errStalled   = kv.ErrUnavailable.Withf("a replica in the partition's chain does not answer: see `caracal status`")
	errRefilling = kv.ErrUnavailable.Withf("the head of the partition's chain is being refilled: try again soon")
)

// Protocol is a replication.Protocol.
type Protocol struct{}

// Check implements replication.Protocol.
func (Protocol) Check(rules kv.Rules, replicas int) error {
	acks := rules.Acks
	rules.Acks = 0
	return cmp.Or(replication.CheckPlain(rules), replication.CheckCount("--acks", acks, replicas))
}

// Traits implements replication.Protocol.
func (Protocol) Traits(kv.Rules) op.Traits { return op.Traits{DataPlane: true, Causal: true} }

// Resolver implements replication.Protocol.
func (Protocol) Resolver(kv.Rules) replication.Resolver { return replication.LastWriter{} }

// Start implements replication.Protocol.
func (Protocol) Start(view *replication.View, port replication.Environment) replication.Instance {
	l := &link{view: view, port: port}
	for _, host := range view.Chain.Active() {
		if m, ok := view.On(host); ok {
			l.chain = append(l.chain, m)
		}
	}
	if l.place = slices.Index(l.chain, view.Self); l.place < 0 || view.LostState {
		l.place = -1
		return l
	}
	l.queue, l.mark = port.Queue()
	slices.SortFunc(l.queue, byVersion)
	if l.place == 0 {
		l.head = newHead(l)
	}
	return l
}

// link is one replica's part in a chain.
type link struct {
	view  *replication.View
	port  replication.Environment
	chain []lut.Member
	// place is -1 outside the chain, and head is set at place zero.
	place int
	head  *head

	// queue has the writes that are not known to be stable, by version. It has had all
	// up to have in this era, and mark is the highest such version in any.
	queue              []replication.Item
	have, mark, stable kv.Version
	// idle counts the ticks since stable last rose.
	idle int
	// whole is set in a tail that would have settled the era, but for a reserve.
	whole bool
	reads
}

func byVersion(a, b replication.Item) int {
	return cmp.Or(cmp.Compare(a.Version, b.Version), cmp.Compare(a.Writer, b.Writer), bytes.Compare(a.Key, b.Key))
}

func (l *link) Submit(call replication.Call) {
	switch o := call.Op(); {
	case l.Server(o.Leads()) != l.view.Self.Host:
		l.port.Finish(call, op.Failed(op.ErrMisrouted))
	case o.Latest && l.port.Backfilling():
		l.port.Finish(call, op.Failed(errRefilling))
	case o.Latest:
		// Only a head that has not been left out gets a new version down its whole chain.
		o.After = max(o.After, l.head.clock+1)
		l.read(call)
	case !o.Leads():
		l.read(call)
	default:
		l.head.submit(call)
	}
}

func (l *link) Server(write bool) kv.HostID {
	switch {
	case len(l.chain) == 0 || write && l.place < 0 && l.chain[0] == l.view.Self:
		return 0
	case write:
		return l.chain[0].Host
	case l.place >= 0 && !l.port.Backfilling():
		return l.view.Self.Host
	}
	for _, m := range slices.Concat(l.chain[l.place+1:], l.chain[:l.place+1]) {
		if m != l.view.Self && l.port.Up(m.Host) {
			return m.Host
		}
	}
	return 0
}

func (l *link) Receive(from lut.Member, body []byte) {
	m, err := decode(body)
	switch {
	case err != nil || l.place < 0:
	case m.kind == pass:
		l.take(&m, body)
	case m.kind == stable:
		l.settle(m.upTo)
	case m.kind == gather:
		answer := l.part(gathered, m.after)
		answer.start = l.mark
		l.port.SendSynced(from, answer.encode()) // it must never again take a write of an earlier era
	case l.head != nil:
		l.head.receive(from, &m)
	}
}

// part returns the first writes in the queue after a version. Unless they are the
// last, upTo says where they end.
func (l *link) part(k kind, after kv.Version) message {
	first, _ := slices.BinarySearchFunc(l.queue, after+1, func(i replication.Item, v kv.Version) int { return cmp.Compare(i.Version, v) })
	m, size := message{kind: k, after: after, items: l.queue[first:]}, 0
	for i := range m.items {
		if size >= partBytes && m.items[i].Version != m.items[i-1].Version {
			m.items, m.upTo = m.items[:i], m.items[i-1].Version
			break
		}
		size += m.items[i].Size()
	}
	return m
}

// take queues writes, unless some before them are missing, and passes them on.
func (l *link) take(m *message, body []byte) {
	if m.after > l.have {
		return
	}
	l.have = max(l.have, m.upTo)
	l.enqueue(m.items, m.upTo)
	if l.place+1 == l.view.Chain.Acks {
		l.port.SendSynced(l.chain[0], (&message{kind: acked, upTo: m.upTo}).encode())
	}
	switch {
	case l.place+1 < len(l.chain):
		l.port.SendSynced(l.chain[l.place+1], body)
	case m.upTo < m.start:
	case l.view.Chain.Reserve > 0:
		if !l.whole {
			l.whole = true
			l.port.Alert()
		}
	default:
		news := (&message{kind: stable, upTo: m.upTo}).encode()
		for _, to := range l.chain {
			l.port.SendSynced(to, news)
		}
	}
}

func (l *link) enqueue(items []replication.Item, mark kv.Version) {
	var fresh []replication.Item
	for _, item := range slices.Clone(items) { // the head's are part of the queue
		if i, found := slices.BinarySearchFunc(l.queue, item, byVersion); !found && item.Version > l.stable {
			l.queue, fresh = slices.Insert(l.queue, i, item), append(fresh, item)
		}
	}
	if len(fresh) > 0 || mark > l.mark {
		l.mark = max(l.mark, mark)
		l.port.Enqueue(fresh, l.mark)
	}
}

// settle makes cells of the writes up to a version that has become stable.
func (l *link) settle(upTo kv.Version) {
	if upTo <= l.stable {
		return
	}
	l.stable, l.have, l.idle = upTo, max(l.have, upTo), 0
	count := 0
	for ; count < len(l.queue) && l.queue[count].Version <= upTo; count++ {
		l.remember(&l.queue[count])
		l.port.Merge(l.queue[count])
		l.port.Dequeue(l.queue[count])
	}
	if l.queue = slices.Delete(l.queue, 0, count); len(l.queue) == 0 {
		l.queue = nil
	}
	if l.head != nil {
		l.head.settled()
	}
	l.serveWaiting()
}

// behind reports whether the link waits for something to become stable.
func (l *link) behind() bool {
	return l.place >= 0 && (l.stable == 0 || len(l.queue)+len(l.waiting) > 0 || l.head != nil && l.head.behind())
}

func (l *link) Tick() {
	if l.forget(); !l.behind() {
		l.idle = 0
		return
	}
	if l.idle++; len(l.waiting) > 0 && l.wanted > l.have {
		l.want(l.wanted) // other writes make progress, but may never reach it
	}
	if l.idle%giveUpTicks == 0 {
		l.port.Alert()
		l.giveUp(errStalled)
	}
	switch {
	case l.idle < resendTicks || l.idle&(l.idle-1) != 0 && l.idle%giveUpTicks != 0:
	case l.head != nil:
		l.head.resend()
	default:
		l.want(max(l.wanted, l.have, 1))
	}
}

func (l *link) Flush() bool {
	if l.head != nil {
		l.head.flush()
	}
	return l.behind() || l.keepPast > 0
}

func (l *link) FillStatus(s *replication.ReplicaStatus) {
	s.Settled, s.Gathered = l.stable > 0 || l.whole, l.head != nil && l.head.start > 0
}

func (l *link) Stop() { l.giveUp(op.ErrMisrouted) }

func (l *link) giveUp(why *kv.Error) {
	for _, call := range l.waiting {
		l.port.Finish(call, op.Failed(why))
	}
	if l.waiting = nil; l.head != nil {
		l.head.giveUp(why)
	}
}
