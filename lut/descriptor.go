package lut

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
)

// LogID names the Raft log of a partition. Unlike the partition's id, which is
// its first key, it is never used again.
type LogID uint64

// ZeroLog is the log of the zero partition.
const ZeroLog LogID = 1

// ZeroRange returns the keys of the zero partition: all below the first schema.
func ZeroRange() kv.Range { return kv.Range{End: SchemaID(1).Prefix()} }

// ReplicaID names one member of one log. It is never used again in that log.
type ReplicaID uint64

// Role says whether a member votes. The numbers are stored.
type Role uint8

// A member that joins is a Learner, then Incoming, then a Voter. A member that
// leaves is Outgoing, then a Learner. While any member is Incoming or Outgoing the
// view is joint: a decision needs a majority of the old voters and of the new.
const (
	Voter    Role = 0
	Learner  Role = 1
	Incoming Role = 2
	Outgoing Role = 3
)

// Member is one replica of a partition.
type Member struct {
	Host    kv.HostID
	Replica ReplicaID
	Role    Role `msgpack:",omitempty"`
	// Incarnation is set for an in-memory replica, which can exist only in that incarnation of its host.
	Incarnation uint64 `msgpack:"Boot,omitempty"`
}

// Stays reports whether the member votes once the view is no longer joint.
func (m Member) Stays() bool { return m.Role == Voter || m.Role == Incoming }

// Voted reports whether the member voted before the view became joint.
func (m Member) Voted() bool { return m.Role == Voter || m.Role == Outgoing }

// Boundary says why a partition begins where it does. The numbers are stored.
type Boundary uint8

// The kinds of boundary.
const (
	// Pinned is a boundary that a user chose. The balancer never merges across it.
	Pinned  Boundary = 0
	ForSize Boundary = 1
	ForLoad Boundary = 2
)

// Descriptor holds a partition's range and members. It changes
// only through the partition's own log, and is never modified in place.
type Descriptor struct {
	Log      LogID
	Range    kv.Range
	Boundary Boundary `msgpack:",omitempty"`
	// Epoch rises with every change. Across splits and merges too, each owner
	// of a key has a higher epoch than the previous owner.
	Epoch uint64
	// Members is in the order of preference as leader. Members that stay come first.
	Members     []Member
	NextReplica ReplicaID
	// Rules are the schema's, and nil where data goes through the log.
	Rules *kv.Rules `msgpack:",omitempty"`
	// InMemory says that each replica, with its log, lies in its host's memory store.
	InMemory bool `msgpack:",omitempty"`
}

// NewDescriptor returns the first descriptor of a new partition.
func NewDescriptor(log LogID, r kv.Range, hosts []kv.HostID) Descriptor {
	d := Descriptor{Log: log, Range: r, Epoch: 1, NextReplica: 1}
	for _, host := range hosts {
		d.Members = append(d.Members, Member{Host: host, Replica: d.NextReplica})
		d.NextReplica++
	}
	return d
}

// Schema returns the schema that the partition belongs to.
func (d *Descriptor) Schema() SchemaID { return SchemaOf(d.Range.Start) }

// Store returns where the replicas lie.
func (d *Descriptor) Store() kv.Store {
	if d.InMemory {
		return kv.Memory
	}
	return kv.Disk
}

// Hosts returns the hosts of the members that vote, in their order.
func (d *Descriptor) Hosts() []kv.HostID {
	hosts := make([]kv.HostID, 0, len(d.Members))
	for _, member := range d.Members {
		if member.Role != Learner {
			hosts = append(hosts, member.Host)
		}
	}
	return hosts
}

// On returns the member on a host.
func (d *Descriptor) On(host kv.HostID) (Member, bool) {
	return d.find(func(m Member) bool { return m.Host == host })
}

// Member returns the member with a replica id.
func (d *Descriptor) Member(replica ReplicaID) (Member, bool) {
	return d.find(func(m Member) bool { return m.Replica == replica })
}

func (d *Descriptor) find(match func(Member) bool) (Member, bool) {
	if i := slices.IndexFunc(d.Members, match); i >= 0 {
		return d.Members[i], true
	}
	return Member{}, false
}

// Joint reports whether the view has old voters and new.
func (d *Descriptor) Joint() bool {
	return slices.ContainsFunc(d.Members, func(m Member) bool { return m.Stays() != m.Voted() })
}

// Steady reports whether every member is a plain voter.
func (d *Descriptor) Steady() bool {
	return !slices.ContainsFunc(d.Members, func(m Member) bool { return m.Role != Voter })
}

// Quorum reports whether the members for which has is true are a majority of both the old
// and the new voters.
func (d *Descriptor) Quorum(has func(Member) bool) bool {
	return d.Majority(Member.Voted, has) && d.Majority(Member.Stays, has)
}

// Majority reports whether has is true for a majority of the members for which votes is true.
func (d *Descriptor) Majority(votes, has func(Member) bool) bool {
	lead := 0
	for _, member := range d.Members {
		if votes(member) && has(member) {
			lead++
		} else if votes(member) {
			lead--
		}
	}
	return lead > 0
}
