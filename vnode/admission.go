package vnode

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
)

// RefuseGrowth implements replication.Machine. One full voter is enough: it has
// to go on appending, or the deletes that would make room could not reach it.
func (m *machine) RefuseGrowth() *kv.Error {
	d := m.Descriptor()
	for _, member := range d.Members {
		switch {
		case member.Role == lut.Learner || !m.set.scheduler.Peers.Full(member.Host, d.Store()):
		case d.InMemory:
			return kv.ErrDiskFull.Withf("the memory store of host %d is full: delete records, start it with a larger --memory, or add a host", member.Host)
		default:
			return kv.ErrDiskFull.Withf("the disk of host %d is full: delete records, free space on it, or add a host and use `caracal host drain %d`", member.Host, member.Host)
		}
	}
	return nil
}

// CheckReconfiguration implements replication.Machine.
func (m *machine) CheckReconfiguration(o *op.Op, current func(lut.Member) bool) (*lut.Descriptor, *kv.Error) {
	command, err := codec.Unmarshal[plan.Command](o.Value)
	if err != nil {
		return nil, kv.ErrInvalid.Withf("the reconfiguration command cannot be read: %v", err)
	}
	d, next, scheduler := m.Descriptor(), command.View, m.set.scheduler
	up := func(member lut.Member) bool { return scheduler.Up(d, member.Host) }
	if command.Verb != plan.Reshape || command.Epoch != d.Epoch || next == nil || next.Log != d.Log {
		return nil, nil
	}
	own, _ := d.On(m.set.self)
	if self, _ := next.Member(own.Replica); !self.Stays() && !self.Voted() {
		return nil, plan.ErrNotYet // it is handing over
	}
	if m.beside != nil && d.Steady() && !next.Steady() && !m.beside.MayReshape() {
		if slices.ContainsFunc(d.Members, func(m lut.Member) bool { return !up(m) && !scheduler.LostState(d, m.Host) }) {
			return nil, plan.ErrStuck
		}
		return nil, plan.ErrNotYet
	}
	if next.Joint() {
		if slices.ContainsFunc(next.Members, func(m lut.Member) bool {
			// A full memory store still takes back the replicas that it had before a restart.
			return m.Role == lut.Incoming && (!up(m) || !d.InMemory && scheduler.Peers.Full(m.Host, kv.Disk))
		}) || !next.Quorum(up) {
			return nil, plan.ErrStuck
		}
		if slices.ContainsFunc(next.Members, func(m lut.Member) bool { return m.Role == lut.Incoming && !current(m) }) || !next.Quorum(current) {
			return nil, plan.ErrNotYet
		}
	}
	if d.Joint() && (!next.Quorum(current) || m.beside != nil && !m.beside.MayLeave()) {
		return nil, plan.ErrNotYet
	}
	return next, nil
}

// absorbs reports whether an entry is a merge.
func absorbs(entry replication.Entry) bool {
	if len(entry.Ops) == 0 || entry.Ops[0].Kind != op.Reconfigure {
		return false
	}
	command, _ := codec.Unmarshal[plan.Command](entry.Ops[0].Value)
	return command.Verb == plan.Absorb
}
