package vnode

import (
	"math"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication/dataplane"
)

// Room implements replication.Machine.
//
// Writes slow down once the partition is half again as large as the limit at which it splits. The
// allowance then takes half a minute to bring it to twice the limit. Writes never stop altogether,
// because no split can be recorded while the zero partition is down.
func (m *machine) Room() (bytes, bytesPerSecond int64) {
	table := m.host.tables.Table()
	if table.Paused || m.partition.Zero != nil || m.indivisible.Load() {
		return math.MaxInt64, 0
	}
	used := m.partition.State.Size.Bytes
	if m.dataPlane != nil {
		used = m.dataPlane.BytesInTurn()
	}
	limit := table.Settings.SplitBytes
	return limit*3/2 - used, max(limit/64, dataplane.MinAllowance)
}

// RefuseGrowth implements replication.Machine. One full voter is enough to refuse. That voter must
// be able to go on appending, or the deletes that would make room could not reach it.
func (m *machine) RefuseGrowth() *kv.Error {
	d := m.Descriptor()
	for _, member := range d.Members {
		if member.Role == lut.Learner || !m.host.scheduler.Peers.Full(member.Host, d.Store()) {
			continue
		}
		if d.InMemory {
			return kv.ErrDiskFull.Withf("the memory store of host %d is full: delete records, start it with a larger --memory, or add a host", member.Host)
		}
		return kv.ErrDiskFull.Withf("the disk of host %d is full: delete records, free space on it, or add a host and use `caracal host drain %d`", member.Host, member.Host)
	}
	return nil
}

// CheckReconfiguration implements replication.Machine.
func (m *machine) CheckReconfiguration(o *op.Op, current func(lut.Member) bool) (*lut.Descriptor, *kv.Error) {
	command, err := codec.Unmarshal[plan.Command](o.Value)
	if err != nil {
		return nil, kv.ErrInvalid.Withf("the reconfiguration command cannot be read: %v", err)
	}
	d, next := m.Descriptor(), command.Descriptor
	if command.Verb != plan.Reshape || next == nil {
		return nil, nil
	}
	if command.Epoch != d.Epoch || next.Log != d.Log {
		return nil, nil // It is late, and will be refused when it is applied.
	}
	change := memberChange{from: d, to: next, current: current, host: m.host, dataPlane: m.dataPlane}
	if refusal := change.check(); refusal != nil {
		return nil, refusal
	}
	return next, nil
}

// memberChange is a change of a partition's members that its leader has been asked to propose.
type memberChange struct {
	from, to *lut.Descriptor
	// current reports whether a member is up and takes entries as they come.
	current   func(lut.Member) bool
	host      *shared
	dataPlane *dataplane.Replica
}

// check returns plan.ErrNotYet if the change must wait, and plan.ErrStuck if it waits for a host
// that is down or full.
func (c *memberChange) check() *kv.Error {
	own, _ := c.from.On(c.host.self)
	if self, _ := c.to.Member(own.Replica); !self.Stays() && !self.Voted() {
		return plan.ErrNotYet // This leader is on its way out, and hands over first.
	}
	begins := c.from.Steady() && !c.to.Steady()
	if begins && c.dataPlane != nil && !c.dataPlane.MayReshape() {
		if slices.ContainsFunc(c.from.Members, c.downWithItsState) {
			return plan.ErrStuck
		}
		return plan.ErrNotYet
	}
	if c.to.Joint() {
		if slices.ContainsFunc(c.to.Members, c.cannotComeIn) || !c.to.Quorum(c.up) {
			return plan.ErrStuck
		}
		if slices.ContainsFunc(c.to.Members, c.comesInBehind) || !c.to.Quorum(c.current) {
			return plan.ErrNotYet
		}
	}
	if c.from.Joint() {
		handedOver := c.dataPlane == nil || c.dataPlane.MayLeaveJoint()
		if !c.to.Quorum(c.current) || !handedOver {
			return plan.ErrNotYet
		}
	}
	return nil
}

func (c *memberChange) up(member lut.Member) bool { return c.host.scheduler.Up(c.from, member.Host) }

func (c *memberChange) downWithItsState(member lut.Member) bool {
	return !c.up(member) && !c.host.scheduler.LostState(c.from, member.Host)
}

func (c *memberChange) cannotComeIn(member lut.Member) bool {
	if member.Role != lut.Incoming {
		return false
	}
	// A full memory store still takes back the replicas that it had before a restart.
	full := !c.from.InMemory && c.host.scheduler.Peers.Full(member.Host, kv.Disk)
	return full || !c.up(member)
}

func (c *memberChange) comesInBehind(member lut.Member) bool {
	return member.Role == lut.Incoming && !c.current(member)
}
