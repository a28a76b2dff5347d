package wire

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// The calls that a client may make of any host, besides KindDo.
const (
	Ping         = Method[None, Pong](KindPing)
	FindSchema   = Method[SchemaQuery, SchemaRef](KindFindSchema)
	FetchExcerpt = Method[[]byte, Excerpt](KindExcerpt)
	CreateSchema = Method[Write[kv.SchemaSpec], Outcome](KindCreateSchema)
	DropSchema   = Method[Write[Drop], Outcome](KindDropSchema)
	Install      = Method[Write[Restored], Outcome](KindInstall)
	Grant        = Method[Write[NewToken], Outcome](KindGrant)
	Revoke       = Method[Write[string], Outcome](KindRevoke)
	Tokens       = Method[None, []kv.Token](KindTokens)
	// Schemas takes whether the list must be up to date. The call then fails rather than leave
	// a schema out.
	Schemas     = Method[bool, []kv.Schema](KindSchemas)
	Status      = Method[None, kv.Status](KindStatus)
	Partitions  = Method[PartitionQuery, PartitionPage](KindPartitions)
	Settings    = Method[None, []kv.Setting](KindSettings)
	Set         = Method[Write[kv.Setting], Outcome](KindSet)
	AlterSchema = Method[Write[kv.SchemaSpec], Outcome](KindAlterSchema)
	Split       = Method[Write[PartitionChange], Outcome](KindSplit)
	Merge       = Method[Write[PartitionChange], Outcome](KindMerge)
	Move        = Method[Write[PartitionChange], Outcome](KindMove)
	Drain       = Method[Write[HostChange], Outcome](KindDrain)
	Remove      = Method[Write[HostChange], Outcome](KindRemove)
	Pause       = Method[Write[bool], Outcome](KindPause)
	Balance     = Method[None, kv.Balance](KindBalance)
	// Check takes the whole key at which to go on.
	Check        = Method[[]byte, CheckPage](KindCheck)
	PlanRecovery = Method[None, kv.Recovery](KindPlanRecovery)
	// Recover takes the hosts that the user has agreed to give up.
	Recover = Method[[]kv.HostID, kv.Recovery](KindRecover)
	// Decisions takes the most decisions to return.
	Decisions = Method[int, []kv.Decision](KindDecisions)
	// FinishUpgrade needs no write id, as it may be done twice.
	FinishUpgrade = Method[None, None](KindFinishUpgrade)
)

// Pong answers a Ping.
type Pong struct {
	// Leaving says that the host is about to stop, and wants to lead nothing.
	Leaving bool
	// Full says that its disk has no room, and MemoryFull that its memory store has none.
	Full, MemoryFull bool
	Step             Step
}

// Step is how far a data directory has come: see datadir.Lineage.
type Step struct {
	Run, Count uint64
}

// CheckPage answers a Check. Resume is empty on the last page.
type CheckPage struct {
	Check  kv.CheckReport
	Resume []byte
}

// Add adds findings to the page's.
func (p *CheckPage) Add(more kv.CheckReport) {
	c := &p.Check
	c.Partitions += more.Partitions
	c.Replicas += more.Replicas
	c.Differences = append(c.Differences, more.Differences...)
	c.Unchecked = append(c.Unchecked, more.Unchecked...)
}

// Write is a change to the cluster, which applies once however often it is sent.
type Write[Change any] struct {
	ID     op.WriteID
	Change Change
}

// Outcome answers a Write.
type Outcome struct {
	// BadStamp stands for op.ErrBadStamp, and Now is the time that comes with it.
	BadStamp bool
	Now      int64
}

// PartitionChange names the partition of a Split, a Merge or a Move.
type PartitionChange struct {
	Schema string
	Key    []byte
	// From and To are a Move's.
	From, To kv.HostID
}

// HostChange names the host of a Drain or a Remove.
type HostChange struct {
	Host kv.HostID
	// Cancel ends a drain.
	Cancel bool
}

// NewToken has the hash of a secret that the client has generated. The secret itself is not sent.
type NewToken struct {
	Name   string
	Rights kv.Rights
	Hash   [32]byte
}

// Drop names a schema to drop. With IfEmpty that fails with kv.ErrConditionFailed unless
// it is one partition with no records.
type Drop struct {
	Name    string
	IfEmpty bool
}

// Restored renames the schema Loaded, which a restore has filled, to Name. Backup says where it is from.
type Restored struct{ Loaded, Name, Backup string }

// SchemaQuery asks for the prefix of a schema's keys.
type SchemaQuery struct {
	Name string
	// Fresh makes the host bring its table up to date first.
	Fresh bool
}

// SchemaRef answers a SchemaQuery.
type SchemaRef struct {
	Prefix uint32
	Traits op.Traits
}

// Excerpt is the page of the lookup table that holds one key, with the
// replication groups and the hosts that the page names.
type Excerpt struct {
	// Version is that of the page's sub-store.
	Version uint64
	Page    []byte
	// End is the first partition id of the next page, if there is one.
	End    []byte
	Groups []ExcerptGroup
	// Hosts also has a few of those that joined last. Joined is as in Reply.
	Hosts  []ExcerptHost
	Joined uint32
}

// ExcerptGroup is a replication group in an Excerpt.
type ExcerptGroup struct {
	ID    uint32
	Hosts []kv.HostID
}

// ExcerptHost is a host in an Excerpt.
type ExcerptHost struct {
	ID      kv.HostID
	Address string
}

// PartitionQuery asks for the partitions of a schema, from the one that holds
// the key From.
type PartitionQuery struct {
	Schema string
	From   []byte
	Limit  int
}

// PartitionPage answers a PartitionQuery, perhaps with fewer than its limit.
type PartitionPage struct {
	Partitions []kv.Partition
}
