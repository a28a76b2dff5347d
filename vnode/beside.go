package vnode

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

const (
	// A replica that needs repair tells its leader this often.
	alertTicks = 5
	// maxEarlyBytes bounds the letters that wait for an era which others have entered.
	maxEarlyBytes  = 1 << 20
	ticksPerSecond = 10
)

var errOutgrown = kv.ErrOverloaded.Withf("the partition takes few writes until it has split")

// beside is the raft.Beside of a vnode whose data travels beside the log. It starts a
// carrier for each era, and passes it only the letters of that era.
type beside struct {
	port
	vnode    *Vnode
	protocol replication.Protocol
	traits   op.Traits
	// carrier is nil in a learner, and while the partition is frozen or retired.
	carrier replication.Instance

	early      []raft.DataMessage
	earlyBytes int
	leads      bool
	// alertIn counts ticks down, and trickle the bytes that may be written in this one.
	alertIn int
	trickle int64

	// servers has the hosts for reads and for writes.
	servers [2]atomic.Uint32
	// blank has the hosts whose replicas were so at this one's last review.
	blank atomic.Pointer[[]kv.HostID]
	// handedOver is the last era in which a joint view has been made ready to end.
	handedOver atomic.Uint64
	// followed is the last era that every voter has been seen in, but for the dead, and
	// rangeSince that from which the partition is known to have had its keys.
	followed   atomic.Uint64
	rangeSince uint64
}

// enter follows the machine into its era.
func (b *beside) enter() {
	m := b.machine
	if b.view != nil && b.view.Number == m.state.era.Number && b.view.LoadID == m.incarnation {
		return
	}
	// After a merge nothing says whether the half that has gone was waiting for repair.
	b.alerted = b.alerted || b.carrier == nil || b.view.LoadID != m.incarnation
	b.alertIn = 0
	b.stopCarrier()
	// The view itself may not be synced yet, nor cells that came with a split or a merge.
	b.out.Wrote, b.entered = true, b.turns+1
	d := m.Descriptor()
	self, _ := d.On(m.set.self)
	if b.view == nil || !b.view.Range.Equal(d.Range) {
		b.rangeSince = m.state.era.Number
	}
	b.view = &replication.View{
		Descriptor: d, ViewState: m.state.era, Self: self, LoadID: m.incarnation, LostState: b.Backfilling() && m.state.era.Number == m.loadedIn,
	}
	if self.Role != lut.Learner && !m.state.guard.Frozen() && !m.state.retired {
		b.carrier = b.protocol.Start(b.view, &b.port)
	}
	if b.leads {
		m.set.keeper.review(b.vnode)
	}
}

func (b *beside) stopCarrier() {
	if carrier := b.carrier; carrier != nil {
		b.carrier = nil
		carrier.Stop()
	}
}

// Turn implements raft.Beside.
func (b *beside) Turn(in *raft.Input) (raft.Output, error) {
	if leads := in.Leader == b.machine.set.self; in.Nudged || leads && !b.leads {
		b.alerted, b.alertIn = true, 0
	}
	b.leads = in.Leader == b.machine.set.self
	b.enter()
	early := b.early
	b.early, b.earlyBytes = nil, 0
	for _, l := range append(early, in.Messages...) {
		b.receive(l)
	}
	if in.Ticked {
		b.tick()
	}
	for _, call := range in.Calls {
		if refusal := b.refuse(call.Op()); refusal != nil {
			call.Finish(op.Failed(refusal))
		} else {
			b.carrier.Submit(call)
		}
	}
	busy := b.carrier != nil && b.carrier.Flush()
	busy = b.alert(in.Leader) || busy
	b.publish()
	out, err := b.output()
	out.Busy = busy || b.written != nil || b.trickle < 0
	if m := b.machine; out.Wrote && b.leads && m.note.bytes > m.set.feed.Table().Settings.SplitBytes {
		m.set.noteGrown(b.view.Log)
	}
	return out, err
}

func (b *beside) receive(l raft.DataMessage) {
	switch from, member := b.view.Member(l.Peer.Replica); {
	case len(l.Body) == 0:
		b.machine.set.keeper.review(b.vnode)
	case l.View > b.view.Number && b.earlyBytes < maxEarlyBytes:
		b.early, b.earlyBytes = append(b.early, l), b.earlyBytes+len(l.Body)+256
	case l.View == b.view.Number && member && b.carrier != nil:
		b.carrier.Receive(from, l.Body)
	}
}

func (b *beside) tick() {
	_, bytesPerSecond := b.machine.Room()
	b.alertIn, b.trickle = b.alertIn-1, min(b.trickle+max(bytesPerSecond, leastTrickle)/ticksPerSecond, 0)
	if b.forgetWritten(); b.carrier != nil {
		b.carrier.Tick()
	}
}

func (b *beside) refuse(o *op.Op) *kv.Error {
	if refusal := refuse(o, b.view.Descriptor, &b.machine.state); refusal != nil {
		return refusal
	}
	if b.carrier == nil {
		return op.ErrMisrouted
	}
	if room, _ := b.machine.Room(); room <= 0 && o.Grows() {
		if b.trickle < 0 {
			return errOutgrown
		}
		b.trickle -= int64(o.Size())
	}
	return cmp.Or(replication.Refuse(o, b.view.Rules.Replication, b.traits), replication.RefuseAhead(max(o.After, o.Version), b.Now()))
}

// alert sends the leader an empty letter from time to time, for as long as the replica
// needs looking at, and reports whether it does.
func (b *beside) alert(leader kv.HostID) bool {
	if b.carrier == nil || !b.alerted && !b.Backfilling() {
		return false
	}
	if to, ok := b.view.On(leader); ok && b.alertIn <= 0 {
		b.alertIn = alertTicks
		b.Send(to, nil)
	}
	return true
}

func (b *beside) publish() {
	for i := range b.servers {
		host := b.view.Self.Host // which says why it is closed
		if b.carrier != nil {
			host = b.carrier.Server(i == 1)
		} else if b.view.Self.Role == lut.Learner {
			host = lut.Choose(0, b.view.Hosts(), 0, b.Up)
		}
		b.servers[i].Store(uint32(host))
	}
}

func (b *beside) server(o *op.Op) kv.HostID {
	// Any replica can go on with a write that has its version.
	if !o.Leads() {
		return kv.HostID(b.servers[0].Load())
	}
	return kv.HostID(b.servers[1].Load())
}

// stand says how the replica stands, and takes back its alert.
func (b *beside) stand() replication.ReplicaStatus {
	s := replication.ReplicaStatus{
		Answered: true, Backfilling: b.Backfilling(), LostState: b.view.LostState, Newcomer: b.machine.note.newcomer, LoadID: b.view.LoadID, Alerted: b.alerted,
		Down: slices.DeleteFunc(b.view.Hosts(), b.Up),
	}
	if b.alerted = false; b.carrier != nil {
		b.carrier.FillStatus(&s)
	}
	return s
}

// MayReshape implements raft.Beside. A voter that has yet to apply a split must not be
// removed, or sent a new member's image: the other half's cells would go with its own.
func (b *beside) MayReshape() bool {
	if b.enter(); b.carrier == nil || b.followed.Load() >= b.rangeSince {
		return true
	}
	b.machine.set.keeper.review(b.vnode)
	return false
}

// MayLeave implements raft.Beside.
func (b *beside) MayLeave() bool {
	return b.handedOver.Load() == b.machine.state.era.Number || b.machine.state.retired
}

// Stop implements raft.Beside.
func (b *beside) Stop() raft.Output {
	for i := range b.servers {
		b.servers[i].Store(0)
	}
	b.stopCarrier()
	out, _ := b.output() // a fault has been reported by the turn that met it
	return out
}
