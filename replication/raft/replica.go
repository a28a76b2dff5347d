package raft

import (
	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// replica is what all parts of a Group share: which replica this is, its host, its state
// machine and its instance of the library. It refers to none of the parts.
type replica struct {
	logID   lut.LogID
	id      lut.ReplicaID
	host    *Options
	machine replication.Machine
	node    *etcd.RawNode
	// ticks is the group's clock, which stands still while the group is quiesced. It is the
	// only field that changes, and only Group.tick changes it.
	ticks int
}

// descriptor returns the partition's descriptor as of the last applied entry.
func (r *replica) descriptor() *lut.Descriptor { return r.machine.Descriptor() }

// up reports whether the partition's replica on a host can be expected to answer.
func (r *replica) up(host kv.HostID) bool { return r.host.Up(r.descriptor(), host) }

// quorumUp reports whether enough members are up to commit an entry.
func (r *replica) quorumUp() bool {
	return r.descriptor().Quorum(func(member lut.Member) bool { return r.up(member.Host) })
}

// step gives the library a message. It ignores the library's error, which only says that
// the message was dropped because its sender is no member.
func (r *replica) step(m *pb.Message) { _ = r.node.Step(m) }

// progress returns what the library, as leader, knows of a member's log.
func (r *replica) progress(member lut.ReplicaID) (found tracker.Progress) {
	r.node.WithProgress(func(id uint64, _ etcd.ProgressType, progress tracker.Progress) {
		if id == uint64(member) {
			found = progress
		}
	})
	return found
}

// transferringLeadership reports whether the library is handing leadership to another member.
func (r *replica) transferringLeadership() bool { return r.node.BasicStatus().LeadTransferee != 0 }

// debug logs one of the rarer things that happen to a group.
func (r *replica) debug(message string) { r.host.Log.Debug(message, "log", r.logID) }
