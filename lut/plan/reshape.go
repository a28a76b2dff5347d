package plan

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// nextDescriptor returns the descriptor that is one safe step from d towards having exactly the
// voters in target, in that order. It returns nil if d has them already. An empty target stands
// for d's own voters, and so only leaves a joint configuration and removes learners.
//
// A host has at most one member at a time. So a member that has lost its state must leave
// before its host can get a new member.
func nextDescriptor(table *lut.Table, d *lut.Descriptor, target []kv.HostID) *lut.Descriptor {
	next := *d
	next.Epoch++
	next.Members = slices.Clone(d.Members)
	if len(target) == 0 {
		target = d.Hosts()
	} else if !table.Stranded(d) {
		target = withoutLostVoters(table, d, target)
	}
	wanted := func(m lut.Member) bool { return slices.Contains(target, m.Host) && !table.LostState(d, m) }
	surplus := slices.IndexFunc(d.Members, func(m lut.Member) bool { return m.Role == lut.Learner && !wanted(m) })
	lacking := slices.IndexFunc(target, func(host kv.HostID) bool {
		_, isMember := d.On(host)
		return !isMember
	})
	switch {
	case d.Joint():
		// Leave the joint configuration.
		for i, m := range next.Members {
			if m.Stays() {
				next.Members[i].Role = lut.Voter
			} else {
				next.Members[i].Role = lut.Learner
			}
		}
	case surplus >= 0:
		next.Members = slices.Delete(next.Members, surplus, surplus+1)
	case lacking >= 0:
		host := target[lacking]
		next.Members = append(next.Members, lut.Member{Host: host, Replica: next.NextReplica, Role: lut.Learner, Incarnation: table.IncarnationFor(d, host)})
		next.NextReplica++
	case d.Steady() && slices.Equal(d.Hosts(), target):
		return nil
	default:
		next.Members = jointMembers(d, target)
	}
	return &next
}

// withoutLostVoters returns the target to reach first. If a host of target has a voter that has
// lost its state, that is d's hosts without all such voters. Otherwise it is target itself.
func withoutLostVoters(table *lut.Table, d *lut.Descriptor, target []kv.HostID) []kv.HostID {
	hasLostVoter := func(host kv.HostID) bool {
		m, ok := d.On(host)
		return ok && m.Role != lut.Learner && table.LostState(d, m)
	}
	if !slices.ContainsFunc(target, hasLostVoter) {
		return target
	}
	return slices.DeleteFunc(d.Hosts(), hasLostVoter)
}

// jointMembers returns the members of the joint configuration that leads to target. Every host of target
// must have a member already. If only the order of the voters changes, the view is not joint.
func jointMembers(d *lut.Descriptor, target []kv.HostID) []lut.Member {
	var members []lut.Member
	for _, host := range target {
		m, _ := d.On(host)
		if m.Role == lut.Learner {
			m.Role = lut.Incoming
		}
		members = append(members, m)
	}
	for _, m := range d.Members {
		if !slices.Contains(target, m.Host) {
			m.Role = lut.Outgoing
			members = append(members, m)
		}
	}
	return members
}
