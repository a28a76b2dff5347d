// Package balancer decides how a cluster spreads its data and its load, on the
// three levels of section 3.7 of Lars Kroll's thesis, "Load Balancing in a
// Distributed Storage System for Big and Small Data".
//
// A VnodePolicy decides where a partition splits. A HostPolicy answers MoveAny:
// which of a host's partitions had best go elsewhere. A GlobalPolicy weighs the
// hosts against each other, and decides on moves, leaders and merges. A program
// that embeds a host can replace any of them, through host.Config.
//
// A policy is a pure function of statistics, which are always a little old. It
// cannot harm data: a decision is checked against the partition as it is then,
// and one that no longer fits is dropped. Repairing partitions and draining hosts
// are no policy's business, and go on whatever it decides.
package balancer

import (
	"iter"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

// Policies is one policy for each level. A nil policy stands for the default.
type Policies struct {
	Vnode  VnodePolicy
	Host   HostPolicy
	Global GlobalPolicy
}

// WithDefaults returns p with the default policy on each level that has none.
func (p Policies) WithDefaults() Policies {
	if p.Vnode == nil {
		p.Vnode = defaultVnode{}
	}
	if p.Host == nil {
		p.Host = defaultHost{}
	}
	if p.Global == nil {
		p.Global = defaultGlobal{}
	}
	return p
}

// Limits are the cluster's settings that bear on balancing.
type Limits struct {
	// SplitBytes and SplitLoad are the size, and the operations a second, above which a
	// partition may split (the thesis's θs and θf).
	SplitBytes int64
	SplitLoad  float64
	// Period is δ, the time between two rounds of the global level.
	Period time.Duration
	// TransferRate is the bytes a second that a host takes in.
	TransferRate int64
}

// VnodePolicy is asked about a partition that is over SplitBytes or SplitLoad,
// on the host that leads it.
type VnodePolicy interface {
	Split(Vnode, Limits) (Split, bool)
}

// Vnode is what a partition's leader knows of it.
type Vnode struct {
	Schema string
	Range  kv.Range
	// Bytes is the sum of Records: exact if it is over SplitBytes, and otherwise an estimate.
	Bytes int64
	// Records reads the partition from disk, in order, each time it is ranged
	// over. A Record's key is valid only until the next.
	Records iter.Seq[Record]

	OpsPerSecond float64
	// Earlier and Recent describe the operations of the last two seconds. They
	// are empty unless the partition has been busy for that long.
	Earlier, Recent Accesses
}

// Record is a record without its value.
type Record struct {
	Key []byte
	// Bytes counts the key and the value.
	Bytes   int64
	Version kv.Version
}

// Accesses describes which keys some operations went to.
type Accesses struct {
	// Top holds the busiest keys, busiest first, as Space-Saving finds them.
	Top []HotKey
	// Sample is a uniform sample of all the operations' keys, in order. A transaction counts at its last key.
	Sample [][]byte
	// Spans has a range for each operation in Sample that is a transaction on several keys: the
	// least range that holds them all.
	Spans []kv.Range
}

// HotKey is a key with the share of the operations that it is sure to have had.
type HotKey struct {
	Key   []byte
	Share float64
}

// Split says that a new partition should begin at Key.
type Split struct {
	Key []byte
	// ForLoad makes the cluster slower to merge the halves again.
	ForLoad bool
	// LeftShare is the part of the bytes that lie before Key, or zero if not known.
	LeftShare float64
	// Reason says why, in words and figures.
	Reason string
}

// Partition is what the host and global levels know of a partition.
type Partition struct {
	// ID is the same in every report of the partition, and means nothing else.
	ID     string
	Schema string
	Range  kv.Range
	// Hosts holds the replicas. The first is preferred as leader.
	Hosts []kv.HostID
	Bytes int64
	// OpsPerSecond is zero in the report of a host that does not lead it.
	OpsPerSecond float64
	// Pinned says that a user chose its first key, and ForLoad that a split by
	// load did. Quiet is for how long its leader has seen little load on it.
	Pinned, ForLoad bool
	Quiet           time.Duration
}

// HostPolicy answers the global level on one host.
type HostPolicy interface {
	// MoveAny returns at most want.Most of the host's partitions, best first.
	MoveAny(self kv.HostID, partitions []Partition, want Want) []Partition
}

// Want says what the global level would like a host to give up: disk space, or
// if OpsPerSecond is set, load.
type Want struct {
	Bytes        int64
	OpsPerSecond float64
	Most         int
	// Leaders instead asks for partitions that the host leads, whatever their load.
	Leaders bool
	// SplitBytes, if set, is the size at which a partition splits. A move would
	// hold that split up.
	SplitBytes int64
}

// GlobalPolicy is asked once each Period, on the host that leads the zero partition.
type GlobalPolicy interface {
	Decide(*Cluster) []Decision
}

// Cluster is what the global level knows.
type Cluster struct {
	Limits Limits
	// Hosts holds every host that has not been removed, by id.
	Hosts []Host
	// Lull says that some host has had load recently, which is likely to come back.
	Lull bool
	// MoveAny asks a host. The answer leaves out partitions that are being changed. When asked
	// for load or leaders, it also leaves out partitions whose leadership has moved often
	// recently. It is empty if the host does not answer, or if what is wanted has changed much
	// since the host's statistics. The rates in it are scaled to the host's OpsPerSecond.
	MoveAny func(kv.HostID, Want) []Partition
	// Stretch is a run of neighbouring partitions in key order, as their leaders report
	// them. Each round gets the next run, so that over time every pair can be considered for a merge.
	// A cluster that has the default global policy gives it only the neighbours that may merge.
	Stretch []Partition
}

// Host is a host's statistics.
type Host struct {
	ID   kv.HostID
	Zone string
	// Active is false for a host that is draining, dead or silent.
	Active bool
	// Away is true for a host that is only silent, and is expected back.
	Away bool
	// Settled says that the figures show all that has been decided for the host.
	Settled bool

	// Bytes is held against CapacityBytes, and the OpsPerSecond of the
	// partitions that the host leads against Cores.
	CapacityBytes, Bytes int64
	Cores                int
	OpsPerSecond         float64
	Vnodes, Leaders      int
	// Reports is the number of reports averaged in OpsPerSecond, up to 32. The count begins
	// again when a decision changes the host, or its load shifts.
	Reports int
}

// Decision changes one partition.
type Decision struct {
	Partition Partition
	// Hosts lists the partition's new hosts, with the leader first. If only their order
	// changes, only the leadership moves.
	Hosts []kv.HostID
	// MergeLeft instead merges the partition into its left neighbour.
	MergeLeft bool
	// Reason says why, in words and figures.
	Reason string
}
