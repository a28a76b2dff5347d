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
	Order(kv.Rules) Order
	// Start returns a voter's part in one view.
	Start(*View, Port) Carrier
	// Review is given every voter, in the view's order.
	Review(*View, []Standing) Verdict
}

// Era is the part of a view that only protocols beside the log have. It changes
// through the log, and its number with every change to the view.
type Era struct {
	Number uint64
	// No write with a version up to Fence begins any more. Every voter has merged
	// all that there is up to Floor, so tombstones up to there may go.
	Fence, Floor kv.Version
	Lineup       Lineup
}

// Lineup is for a protocol in which only some of the voters take part. Once it
// names any, the others are blank and drop their queues.
type Lineup struct {
	Hosts []kv.HostID
	// Acks is how many of them hold a write before it is acknowledged, and Spare how
	// many can go without any such write being lost.
	Acks, Spare int
	// Reserve counts the last Hosts, which only keep what they hold. They can come back
	// as they are, because nothing becomes final while there are any.
	Reserve int
}

// Active returns the hosts that take part.
func (l *Lineup) Active() []kv.HostID { return l.Hosts[:len(l.Hosts)-l.Reserve] }

// Excludes reports whether the lineup has left a host out.
func (l *Lineup) Excludes(host kv.HostID) bool {
	return len(l.Hosts) > 0 && !slices.Contains(l.Hosts, host)
}

// Tender reports whether it can spare fewer than it will once its era has settled, or
// has a reserve until then.
func (l *Lineup) Tender() bool { return l.Reserve > 0 || l.Spare < min(l.Acks, len(l.Hosts))-1 }

// MayJoin reports whether a merge may take in a partition whose voters are all filled. One that
// the left has left out can neither stay out, which would cost the right a copy, nor come
// back unasked: if it skipped to the merge by an image, it would not know that it is blank.
func (l *Lineup) MayJoin(right Lineup) bool { return !slices.ContainsFunc(right.Hosts, l.Excludes) }

// Join returns the lineup of such a merge.
func (l *Lineup) Join(right Lineup) Lineup {
	joined := Lineup{Hosts: l.Hosts, Acks: max(l.Acks, right.Acks), Spare: min(l.Spare, right.Spare)}
	if len(l.Hosts) == 0 {
		joined.Hosts = right.Hosts
	}
	return joined
}

// Renewal is the value of an op.Renew, which begins another era if that of Number
// still lasts. What is zero in it stays as it is.
type Renewal = Era

// View is what a replica knows of its partition. Messages pass only between
// replicas in the same era.
type View struct {
	*lut.Descriptor
	Era
	Self lut.Member
	// Incarnation is random, and another each time that the replica is loaded or gains keys.
	Incarnation uint64
	// Forgot says that the replica is blank, and may have made promises in this very
	// era. It cannot be filled before the next.
	Forgot bool
}

// Voters returns the members that hold data, in their order.
func (v *View) Voters() []lut.Member {
	return slices.DeleteFunc(slices.Clone(v.Members), func(m lut.Member) bool { return m.Role == lut.Learner })
}

// Carrier is a step machine, with no goroutine, clock or socket. Messages may be
// lost, doubled and reordered.
type Carrier interface {
	// Submit takes a Get, a Scan, a Stamp, or a Put or a Delete with no condition.
	Submit(Call)
	Receive(from lut.Member, body []byte)
	// Tick is called ten times a second for as long as Flush reports true.
	Tick()
	// Flush ends a run of the calls above.
	Flush() (busy bool)
	// Server returns the host that should be sent a read or a write, or zero.
	Server(write bool) kv.HostID
	// Stand fills in the protocol's part of a Standing.
	Stand(*Standing)
	// Stop finishes every call.
	Stop()
}

// Port is all that a Carrier has of its host. After a local fault nothing that it
// sends or finishes gets out.
type Port interface {
	// Get returns a copy. What Walk yields lasts only until the next item.
	Get(key []byte) Cell
	Walk(r kv.Range, reverse bool) iter.Seq[Item]
	// Merge stores what the Order makes of the item and its key's cell.
	Merge(Item)
	// Durable reports whether a key's cell is synced, or for nil all cells.
	Durable(key []byte) bool
	// Blank reports whether the replica may lack acknowledged writes.
	Blank() bool

	// The queue holds items apart from the cells, in no order, and a mark that only
	// rises. Both follow their keys through splits and merges.
	Queue() (_ []Item, mark kv.Version)
	Enqueue(_ []Item, mark kv.Version)
	Dequeue(Item)

	// Promise is Send, and FinishSynced is Finish, once all that is stored so far is
	// durable. A replica may send to itself.
	Send(to lut.Member, body []byte)
	Promise(to lut.Member, body []byte)
	Finish(Call, op.Result)
	FinishSynced(Call, op.Result)

	Up(kv.HostID) bool
	// Now is the wall clock, in Unix nanoseconds.
	Now() int64
	// Alert has the partition reviewed and repaired soon.
	Alert()
	// Tell logs one of the rarer things that happen.
	Tell(what string)
}

// Standing is how a voter stands in an era.
type Standing struct {
	Member lut.Member
	// Dead and Removed are the table's word on its host. A forgotten member counts as removed.
	Dead, Removed bool
	// Answered says that it is in this era, on disk. If not, all below is zero.
	Answered      bool
	Blank, Forgot bool
	// Newcomer says that it is blank only as it came late: it holds all that it has acknowledged.
	Newcomer    bool
	Incarnation uint64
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
func (s *Standing) Gone(copies, voters int) bool { return s.Removed || s.Dead && 2*copies <= voters }

// Verdict is what a Review finds.
type Verdict struct {
	// Lineup, if set, must take the place of the view's before anything else.
	Lineup *Lineup
	// Whole says that those who have answered hold every acknowledged write between
	// them. Lost says that they may not, and that nobody else will come.
	Whole, Lost bool
	// MayLeave says that a joint view may end once they all hold it.
	MayLeave bool
}
