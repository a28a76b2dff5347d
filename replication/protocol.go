package replication

import (
	"iter"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Protocol carries a schema's data beside its partitions' logs, which then decide
// only the views. Its methods are pure.
//
// Replicas hold cells, which may be merged at any time without harm. So one way of
// repair serves every protocol: whoever leads the log asks the members how they
// stand, has the protocol Review that, and merges what they hold (package repair).
type Protocol interface {
	// Check refuses rules that the protocol cannot follow.
	Check(rules kv.Rules, replicas int) error
	Traits(kv.Rules) op.Traits
	Resolver(kv.Rules) Resolver
	// Start returns a voter's part in one view.
	Start(*View, Environment) Instance
	// Review is given every voter, in the view's order.
	Review(*View, []ReplicaStatus) Assessment
}

// ViewState is the part of a view that only protocols beside the log have. It changes
// through the log, and its number with every change to the view.
type ViewState struct {
	Number uint64
	// No write with a version up to ClosedTimestamp begins any more. Every voter has merged
	// all that there is up to GCThreshold, so tombstones up to there may go.
	ClosedTimestamp kv.Version  `msgpack:"Fence"`
	GCThreshold     kv.Version  `msgpack:"Floor"`
	Chain           ChainConfig `msgpack:"Lineup"`
}

// ChainConfig is for a protocol in which only some of the voters take part. Once it
// names any, the others are blank and drop their queues.
type ChainConfig struct {
	Hosts []kv.HostID
	// Acks is how many of them hold a write before it is acknowledged, and Spare how
	// many can go without any such write being lost.
	Acks, Spare int
	// Reserve counts the last Hosts, which only keep what they hold. They can come back
	// as they are, because nothing becomes final while there are any.
	Reserve int
}

// Active returns the hosts that take part.
func (l *ChainConfig) Active() []kv.HostID { return l.Hosts[:len(l.Hosts)-l.Reserve] }

// Excludes reports whether the lineup has left a host out.
func (l *ChainConfig) Excludes(host kv.HostID) bool {
	return len(l.Hosts) > 0 && !slices.Contains(l.Hosts, host)
}

// Fragile reports whether it can spare fewer than it will once its era has settled, or
// has a reserve until then.
func (l *ChainConfig) Fragile() bool { return l.Reserve > 0 || l.Spare < min(l.Acks, len(l.Hosts))-1 }

// MayJoin reports whether a merge may take in a partition whose voters are all filled. One that
// the left has left out can neither stay out, which would cost the right a copy, nor come
// back unasked: if it skipped to the merge by an image, it would not know that it is blank.
func (l *ChainConfig) MayJoin(right ChainConfig) bool {
	return !slices.ContainsFunc(right.Hosts, l.Excludes)
}

// Join returns the lineup of such a merge.
func (l *ChainConfig) Join(right ChainConfig) ChainConfig {
	joined := ChainConfig{Hosts: l.Hosts, Acks: max(l.Acks, right.Acks), Spare: min(l.Spare, right.Spare)}
	if len(l.Hosts) == 0 {
		joined.Hosts = right.Hosts
	}
	return joined
}

// ViewChange is the value of an op.Renew, which begins another era if that of Number
// still lasts. What is zero in it stays as it is.
type ViewChange = ViewState

// View is what a replica knows of its partition. Messages pass only between
// replicas in the same era.
type View struct {
	*lut.Descriptor
	ViewState
	Self lut.Member
	// LoadID is random, and another each time that the replica is loaded or gains keys.
	LoadID uint64
	// LostState says that the replica is blank, and may have made promises in this very
	// era. It cannot be filled before the next.
	LostState bool
}

// Voters returns the members that hold data, in their order.
func (v *View) Voters() []lut.Member {
	return slices.DeleteFunc(slices.Clone(v.Members), func(m lut.Member) bool { return m.Role == lut.Learner })
}

// Instance is a step machine, with no goroutine, clock or socket. Messages may be
// lost, doubled and reordered.
type Instance interface {
	// Submit takes a Get, a Scan, a Stamp, or a Put or a Delete with no condition.
	Submit(Call)
	Receive(from lut.Member, body []byte)
	// Tick is called ten times a second for as long as Flush reports true.
	Tick()
	// Flush ends a run of the calls above.
	Flush() (busy bool)
	// Server returns the host that should be sent a read or a write, or zero.
	Server(write bool) kv.HostID
	// FillStatus fills in the protocol's part of a Standing.
	FillStatus(*ReplicaStatus)
	// Stop finishes every call.
	Stop()
}

// Environment is all that a Carrier has of its host. After a local fault nothing that it
// sends or finishes gets out.
type Environment interface {
	// Get returns a copy. What Walk yields lasts only until the next item.
	Get(key []byte) Cell
	Walk(r kv.Range, reverse bool) iter.Seq[Item]
	// Merge stores what the Order makes of the item and its key's cell.
	Merge(Item)
	// Durable reports whether a key's cell is synced, or for nil all cells.
	Durable(key []byte) bool
	// Backfilling reports whether the replica may lack acknowledged writes.
	Backfilling() bool

	// The queue holds items apart from the cells, in no order, and a mark that only
	// rises. Both follow their keys through splits and merges.
	Queue() (_ []Item, mark kv.Version)
	Enqueue(_ []Item, mark kv.Version)
	Dequeue(Item)

	// Promise is Send, and FinishSynced is Finish, once all that is stored so far is
	// durable. A replica may send to itself.
	Send(to lut.Member, body []byte)
	SendSynced(to lut.Member, body []byte)
	Finish(Call, op.Result)
	FinishSynced(Call, op.Result)

	Up(kv.HostID) bool
	// Now is the wall clock, in Unix nanoseconds.
	Now() int64
	// Alert has the partition reviewed and repaired soon.
	Alert()
	// LogEvent logs one of the rarer things that happen.
	LogEvent(what string)
}

// ReplicaStatus is how a voter stands in an era.
type ReplicaStatus struct {
	Member lut.Member
	// Dead and Removed are the table's word on its host. A forgotten member counts as removed.
	Dead, Removed bool
	// Answered says that it is in this era, on disk. If not, all below is zero.
	Answered    bool
	Backfilling bool `msgpack:"Blank"`
	LostState   bool `msgpack:"Forgot"`
	// Newcomer says that it is blank only as it came late: it holds all that it has acknowledged.
	Newcomer bool
	LoadID   uint64 `msgpack:"Incarnation"`
	// Alerted says that it may have missed a write, or seen another miss one.
	Alerted bool
	// Down lists the voters' hosts that it cannot reach.
	Down []kv.HostID
	// Settled says that it holds nothing back from earlier eras, and Gathered that
	// it has all that any other does.
	Settled, Gathered bool
}

// Gone reports whether to stop waiting for the voter. A host that only seems dead
// is given up just where the user has asked for less than a majority of copies.
func (s *ReplicaStatus) Gone(copies, voters int) bool {
	return s.Removed || s.Dead && 2*copies <= voters
}

// Assessment is what a Review finds.
type Assessment struct {
	// Chain, if set, must take the place of the view's before anything else.
	Chain *ChainConfig
	// Whole says that those who have answered hold every acknowledged write between
	// them. Lost says that they may not, and that nobody else will come.
	Whole, Lost bool
	// MayLeave says that a joint view may end once they all hold it.
	MayLeave bool
}
