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

// Member is one replica of a partition.
type Member struct {
	Host    kv.HostID
	Replica ReplicaID
}

// Descriptor is a partition's view: what it owns and who holds it. It changes
// only through the partition's own log, and is never modified in place.
type Descriptor struct {
	Log   LogID
	Range kv.Range
	// Epoch rises with every change.
	Epoch uint64
	// Members is in the order of preference as leader.
	Members     []Member
	NextReplica ReplicaID
}

// NewDescriptor returns the first view of a new partition.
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

// Hosts returns the members' hosts, in their order.
func (d *Descriptor) Hosts() []kv.HostID {
	hosts := make([]kv.HostID, len(d.Members))
	for i, member := range d.Members {
		hosts[i] = member.Host
	}
	return hosts
}

// On returns the member on a host.
func (d *Descriptor) On(host kv.HostID) (Member, bool) {
	return d.find(func(m Member) bool { return m.Host == host })
}

// Member returns the member that is a replica.
func (d *Descriptor) Member(replica ReplicaID) (Member, bool) {
	return d.find(func(m Member) bool { return m.Replica == replica })
}

func (d *Descriptor) find(match func(Member) bool) (Member, bool) {
	if i := slices.IndexFunc(d.Members, match); i >= 0 {
		return d.Members[i], true
	}
	return Member{}, false
}

// Quorum reports whether the members for which has is true can decide.
func (d *Descriptor) Quorum(has func(Member) bool) bool {
	count := 0
	for _, member := range d.Members {
		if has(member) {
			count++
		}
	}
	return count > len(d.Members)/2
}
