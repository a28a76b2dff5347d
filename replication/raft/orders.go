package raft

import (
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// The machine's descriptor is the truth about who the members are, and the
// library's configuration follows it. An order that would change them travels as
// a configuration change, which the library is told of only if the machine has
// obeyed it.

// proposeOwn gives each of the hosts' own operations an entry, ahead of users'
// writes, which may be waiting for just such an operation to make room.
func (g *Group) proposeOwn() {
	for len(g.own) > 0 {
		call := g.own[0]
		var change *pb.ConfChangeV2
		if call.Op().Kind == op.Reconfigure {
			// Only with all earlier orders applied is the descriptor the one that
			// this order will meet.
			if g.orderOpen || g.machine.Applied().Term != g.leadTerm {
				return
			}
			var refusal *kv.Error
			if change, refusal = g.vet(call.Op()); refusal != nil {
				g.own = g.own[1:]
				call.Finish(op.Failed(refusal))
				continue
			}
		}
		if !g.proposeEntry([]replication.Call{call}, call.Op().Size(), change) {
			return
		}
		g.own, g.orderOpen = g.own[1:], g.orderOpen || call.Op().Kind == op.Reconfigure
	}
}

// vet returns the configuration change that an order needs, if any, or why the
// order must wait.
func (g *Group) vet(o *op.Op) (*pb.ConfChangeV2, *kv.Error) {
	next, refusal := g.machine.CheckReconfiguration(o, g.current)
	if next == nil {
		return nil, refusal
	}
	return confChange(g.machine.Descriptor(), next), nil
}

// confChange returns what takes the library from one view to the next, or nil if
// they have the same members in the same roles.
func confChange(d, next *lut.Descriptor) *pb.ConfChangeV2 {
	change := new(pb.ConfChangeV2)
	if d.Joint() && !next.Joint() {
		return change
	}
	add := func(kind pb.ConfChangeType, m lut.Member) {
		change.Changes = append(change.Changes, &pb.ConfChangeSingle{Type: kind.Enum(), NodeId: new(uint64(m.Replica))})
	}
	for _, m := range next.Members {
		switch was, known := d.Member(m.Replica); {
		case known && was.Role == m.Role:
		case m.Role == lut.Incoming:
			add(pb.ConfChangeAddNode, m)
		default:
			add(pb.ConfChangeAddLearnerNode, m)
		}
	}
	for _, m := range d.Members {
		if _, kept := next.Member(m.Replica); !kept {
			add(pb.ConfChangeRemoveNode, m)
		}
	}
	if len(change.Changes) == 0 {
		return nil
	}
	if next.Joint() {
		change.Transition = pb.ConfChangeTransitionJointExplicit.Enum()
	}
	return change
}

func confState(d *lut.Descriptor) *pb.ConfState {
	state, joint := new(pb.ConfState), d.Joint()
	for _, m := range d.Members {
		id := uint64(m.Replica)
		if m.Stays() {
			state.Voters = append(state.Voters, id)
		}
		if m.Voted() && joint {
			state.VotersOutgoing = append(state.VotersOutgoing, id)
		}
		if m.Role == lut.Outgoing {
			state.LearnersNext = append(state.LearnersNext, id)
		}
		if m.Role == lut.Learner {
			state.Learners = append(state.Learners, id)
		}
	}
	return state
}

// viewChanged acts on an entry that has changed the descriptor from was.
func (g *Group) viewChanged(was *lut.Descriptor) {
	d := g.machine.Descriptor()
	if change := confChange(was, d); change != nil {
		g.node.ApplyConfChange(change)
	}
	// A replica that has yet to apply the change would ignore a call to take over.
	g.handOverAt = g.ticks + 2
	for replica, n := range g.needy {
		if _, member := d.Member(replica); !member && !n.sending {
			delete(g.needy, replica)
		}
	}
	var strayed []replication.Call
	g.unproposed = slices.DeleteFunc(g.unproposed, func(call replication.Call) bool {
		owned := d.Range.Contains(call.Op().RoutingKey())
		if !owned {
			strayed = append(strayed, call)
		}
		return !owned
	})
	finishAll(strayed, op.ErrMisrouted)
}
