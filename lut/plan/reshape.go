package plan

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// toward returns the view that is one safe step from d to having just the
// voters target, in that order, or nil if d is there. An empty target means
// whichever voters d is going to have. A host has one member at a time, so one that
// has been forgotten leaves before its host gets another.
func toward(table *lut.Table, d *lut.Descriptor, target []kv.HostID) *lut.Descriptor {
	next := *d
	next.Epoch++
	next.Members = slices.Clone(d.Members)
	if len(target) == 0 {
		target = d.Hosts()
	} else if !table.Stranded(d) {
		target = withoutForgotten(table, d, target)
	}
	wanted := func(m lut.Member) bool { return slices.Contains(target, m.Host) && !table.LostState(d, m) }
	surplus := slices.IndexFunc(d.Members, func(m lut.Member) bool { return m.Role == lut.Learner && !wanted(m) })
	lacking := slices.IndexFunc(target, func(host kv.HostID) bool { _, ok := d.On(host); return !ok })
	switch {
	case d.Joint():
		for i, m := range next.Members {
			if next.Members[i].Role = lut.Learner; m.Stays() {
				next.Members[i].Role = lut.Voter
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
		next.Members = swapped(d, target)
	}
	return &next
}

// withoutForgotten returns the target to reach first, if some of its hosts have a forgotten voter.
func withoutForgotten(table *lut.Table, d *lut.Descriptor, target []kv.HostID) []kv.HostID {
	forgotten := func(host kv.HostID) bool {
		m, ok := d.On(host)
		return ok && m.Role != lut.Learner && table.LostState(d, m)
	}
	if !slices.ContainsFunc(target, forgotten) {
		return target
	}
	return slices.DeleteFunc(d.Hosts(), forgotten)
}

// swapped returns the members of the joint view that leads to target, all of
// whose hosts are members. If only their order differs, the view is not joint.
func swapped(d *lut.Descriptor, target []kv.HostID) []lut.Member {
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
