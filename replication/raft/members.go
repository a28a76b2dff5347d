package raft

import (
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/lut"
)

// Changes of members
//
// Two things know a group's members: the machine's descriptor, and the library's configuration.
// They must never disagree, or reads and routing would count one majority and commits another.
//
// Invariant: the descriptor is the truth, and the library's configuration is derived from it.
// The configuration is not stored. At a start and in a Raft snapshot it is confState of the
// descriptor, and in between it follows each new descriptor by confChange.
//
// The steps of a change:
//
//  1. The leader waits until it has applied an entry of its own term and all earlier
//     reconfiguration commands (proposals.proposeInternal). It then asks the machine which
//     members the command would leave.
//  2. If the members would differ, the command travels as the context of a configuration
//     change. The entry's type makes the library keep its own rules: it allows one change at a
//     time, and a replica does not campaign while a committed change is not yet applied.
//  3. Each replica's machine applies the command, and may refuse it, as when the plan that the
//     command belongs to has been fenced.
//  4. Only if the descriptor has changed is the library told, and it is told the difference
//     between the two descriptors, not what the entry says (Group.descriptorChanged).
//
// The usual way, to give the library every committed configuration change, fails at step 3: the
// library would take on members that the machine has refused, and drop them at the next restart.
//
// Voters change through a joint configuration, in which a decision needs a majority of the old
// voters and of the new. It is left by a further command, never by the library itself.

// confChange returns what takes the library from one descriptor to the next, or nil if the two
// have the same members in the same roles.
func confChange(old, next *lut.Descriptor) *pb.ConfChangeV2 {
	change := new(pb.ConfChangeV2)
	if old.Joint() && !next.Joint() {
		return change // an empty change leaves the joint configuration
	}
	add := func(kind pb.ConfChangeType, m lut.Member) {
		change.Changes = append(change.Changes, &pb.ConfChangeSingle{Type: kind.Enum(), NodeId: new(uint64(m.Replica))})
	}
	for _, m := range next.Members {
		before, known := old.Member(m.Replica)
		switch {
		case known && before.Role == m.Role:
		case m.Role == lut.Incoming:
			add(pb.ConfChangeAddNode, m)
		default:
			// A new learner, or an outgoing voter, which is a learner after the joint configuration.
			add(pb.ConfChangeAddLearnerNode, m)
		}
	}
	for _, m := range old.Members {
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

// confState returns the library's configuration for a descriptor.
func confState(d *lut.Descriptor) *pb.ConfState {
	state := new(pb.ConfState)
	joint := d.Joint()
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
