package dataplane

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

const (
	ticksPerSecond = 10
	// A replica that needs repair alerts its leader every alertTicks.
	alertTicks = 5
	// maxEarlyBytes bounds the messages that wait for a view which other replicas have entered.
	maxEarlyBytes        = 1 << 20
	messageOverheadBytes = 256

	// MinAllowance is the fewest bytes a second that a partition takes while it waits for a split.
	MinAllowance = 64 << 10
)

var errMustSplit = kv.ErrOverloaded.Withf("the partition takes few writes until it has split")

// Turn implements raft.DataPlane.
func (r *Replica) Turn(in *raft.Input) (raft.Output, error) {
	leads := in.Leader == r.env.host.Self
	if becameLeader := leads && !r.leads; becameLeader || in.HealthChanged {
		r.env.alerted = true
		r.ticksToAlert = 0
	}
	r.leads = leads
	r.enterView()

	early := r.early
	r.early = nil
	r.earlyBytes = 0
	for _, message := range early {
		r.receive(message)
	}
	for _, message := range in.Messages {
		r.receive(message)
	}
	if in.Ticked {
		r.tick()
	}
	for _, call := range in.Calls {
		if refusal := r.refuse(call.Op()); refusal != nil {
			call.Finish(op.Failed(refusal))
		} else {
			r.instance.Submit(call)
		}
	}
	instanceBusy := r.instance != nil && r.instance.Flush()
	alerting := r.alertLeader(in.Leader)
	r.publishServers()

	out, err := r.env.endTurn()
	out.Busy = instanceBusy || alerting || r.env.storage.durability.tracksKeys() || r.allowance < 0
	if out.Wrote {
		r.partition.Changed()
	}
	if out.Wrote && r.leads {
		r.partition.Grew(r.BytesInTurn())
	}
	return out, err
}

func (r *Replica) receive(message raft.DataMessage) {
	view := r.env.view
	from, isMember := view.Member(message.Peer.Replica)
	switch {
	case len(message.Body) == 0: // An empty message is an alert.
		r.requestReview()
	case message.View > view.Number && r.earlyBytes < maxEarlyBytes:
		r.early = append(r.early, message)
		r.earlyBytes += len(message.Body) + messageOverheadBytes
	case message.View == view.Number && isMember && r.instance != nil:
		r.instance.Receive(from, message.Body)
	}
}

func (r *Replica) tick() {
	r.ticksToAlert--
	_, bytesPerSecond := r.partition.Room()
	r.allowance = min(r.allowance+max(bytesPerSecond, MinAllowance)/ticksPerSecond, 0)
	r.env.storage.durability.dropSynced()
	if r.instance != nil {
		r.instance.Tick()
	}
}

// refuse says why an operation cannot go to the protocol's instance, or returns nil.
func (r *Replica) refuse(o *op.Op) *kv.Error {
	if refusal := r.partition.Refuse(o); refusal != nil {
		return refusal
	}
	if r.instance == nil {
		return op.ErrMisrouted
	}
	if room, _ := r.partition.Room(); room <= 0 && o.Grows() {
		if r.allowance < 0 {
			return errMustSplit
		}
		r.allowance -= int64(o.Size())
	}
	if refusal := replication.Refuse(o, r.env.view.Rules.Replication, r.traits); refusal != nil {
		return refusal
	}
	return replication.RefuseAhead(max(o.After, o.Version), r.env.Now())
}

// alertLeader alerts the leader from time to time, for as long as the replica needs a review.
// It reports whether the replica does.
func (r *Replica) alertLeader(leader kv.HostID) bool {
	needsReview := r.env.alerted || r.env.Backfilling()
	if r.instance == nil || !needsReview {
		return false
	}
	if to, ok := r.env.view.On(leader); ok && r.ticksToAlert <= 0 {
		r.ticksToAlert = alertTicks
		r.env.Send(to, nil)
	}
	return true
}

func (r *Replica) publishServers() {
	r.readServer.Store(uint32(r.server(false)))
	r.writeServer.Store(uint32(r.server(true)))
}

func (r *Replica) server(write bool) kv.HostID {
	view := r.env.view
	switch {
	case r.instance != nil:
		return r.instance.Server(write)
	case view.Self.Role == lut.Learner:
		return lut.Choose(0, view.Hosts(), 0, r.env.Up)
	default:
		return view.Self.Host // This replica says why the partition is closed.
	}
}

// Stop implements raft.DataPlane.
func (r *Replica) Stop() raft.Output {
	r.readServer.Store(0)
	r.writeServer.Store(0)
	r.stopInstance()
	out, _ := r.env.endTurn() // A fault has been reported by the turn that met it.
	return out
}
