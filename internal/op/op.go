// Package op defines the operations that a vnode evaluates and their results,
// in the form they have on the wire and in a partition's log. It is part of
// the server and no API.
//
// An operation goes to exactly one partition. Keys here are whole: they begin
// with the schema's prefix. Work on a range covers the part that lies in one
// partition, and its result says what is left.
package op

import (
	"bytes"

	"github.com/caracal-kv/caracal/kv"
)

// PrefixBytes is the length of the schema's prefix on every key.
const PrefixBytes = 4

// Limits on one page of a scan. A page holds at least one record, however large.
const (
	MaxPageRecords = 10_000
	MaxPageBytes   = 1 << 20
)

// MaxVersion bounds the versions that a client may name, and leaves room for a TTL above it.
const MaxVersion kv.Version = 1 << 62

// maxContextBytes bounds an operation's Context.
const maxContextBytes = 16 << 10

// Kind says what an operation does. The numbers are stored and sent.
type Kind uint8

// The operations that clients send.
const (
	Get         Kind = 1
	Scan        Kind = 2
	Put         Kind = 3
	Delete      Kind = 4
	Incr        Kind = 5
	Append      Kind = 6
	DeleteRange Kind = 7
	// Stamp asks for the timestamp of a write: see Traits.
	Stamp Kind = 8
	// Txn is a transaction, and Look one that only reads. Value has its Items, and Key the last of their keys.
	Txn         Kind = 9
	ReadOnlyTxn Kind = 10
	// Watch has a partition record its changes, and moves its clock up to Version.
	Watch Kind = 11
	// Follow waits for the changes in a range After a version, and CatchUp finds them by
	// a scan: see Changes.
	Follow  Kind = 12
	CatchUp Kind = 13
	// QueueAtKey returns when earlier callers have had their turn at Key, and begins one that lasts for
	// Number nanoseconds. With zero it ends that of its Version. The result's Number
	// is 1 if it had to wait.
	QueueAtKey Kind = 14

	lastOfClients = QueueAtKey
)

// The operations of a transaction across partitions. Only hosts send them, but they share
// entries with users' writes. Context has the Attempt.
const (
	// Prepare takes the first of Value's Items, as many as lie in the partition and are free.
	// Peek reads them alike. The result is a Finding.
	Prepare        Kind = 16
	ValidatingRead Kind = 17
	// Commit decides the attempt, and evaluates the last Items. KeysOnly marks that of a Look.
	Commit Kind = 18
	// Push returns the attempt's Verdict, and aborts it if it has none.
	Push Kind = 19
	// Resolve applies the Verdict in Value to the attempt's locks in a range.
	Resolve Kind = 20
)

// The operations that only hosts send. Each is safe to apply twice, or carries
// the WriteID of the client that asked for it.
const (
	firstInternal Kind = 32

	// Sweep removes some of a partition's expired records and old receipts.
	Sweep Kind = 32
	// Measure replaces a partition's estimate of its size.
	Measure Kind = 33
	// Retire makes a partition of a dropped schema refuse all that follows. With IfAbsent
	// it does so only if it has all of the range, and no records.
	Retire Kind = 34
	// ZeroCommand changes the zero partition's state; Value is a zero.ZeroCommand.
	ZeroCommand Kind = 35
	// ZeroQuery reads the zero partition's state; Value is a zero.ZeroQuery.
	ZeroQuery Kind = 36
	// Reconfigure takes a plan one step on; Value is a plan.Reconfigure.
	Reconfigure Kind = 37
	// Checkpoint has every replica keep its state, to be compared with the others'.
	Checkpoint Kind = 38
	// NextView begins another era; Value is a replication.Renewal.
	NextView Kind = 39
	// DeleteTxnRecords removes the verdicts of attempts that have no lock left; Value has their ids.
	DeleteTxnRecords Kind = 40
	// Unwatch has a partition record less, unless it has had a Watch since Version.
	Unwatch Kind = 41
	// CollectTombstones removes some graves up to Version, from Key on.
	CollectTombstones Kind = 42
)

// Reads reports whether the operation changes nothing that a client can see.
func (k Kind) Reads() bool {
	return k == Get || k == Scan || k == Stamp || k == ZeroQuery || k == ReadOnlyTxn || k == ValidatingRead || k == Follow || k == CatchUp || k == QueueAtKey
}

// NeedsWrite reports whether a token must allow writing for the operation.
func (k Kind) NeedsWrite() bool { return k != Get && k != Scan && k != ReadOnlyTxn && !k.Watches() }

// Transacts reports whether the operation's Value has Items.
func (k Kind) Transacts() bool {
	return k == Txn || k == ReadOnlyTxn || k == Prepare || k == ValidatingRead || k == Commit
}

// Watches reports whether the operation is one of a watcher.
func (k Kind) Watches() bool { return k == Watch || k == Follow || k == CatchUp }

// Internal reports whether the operation is a host's own business, with an entry to itself.
func (k Kind) Internal() bool { return k >= firstInternal }

// Condition is what a write requires of the record that it finds.
type Condition uint8

// The conditions. The numbers are stored and sent.
const (
	Always    Condition = 0
	IfAbsent  Condition = 1
	IfVersion Condition = 2
	IfPresent Condition = 3
)

// Op is one operation.
type Op struct {
	Kind Kind
	// Key is the key, or the start of the range.
	Key []byte
	// End is the end of the range. A Lock stops before it.
	End   []byte
	Value []byte
	// Number is the amount of an Incr, the most records of a Scan, the most bytes of a
	// Follow, how many steps of a transaction may add to a partition, or unless zero how
	// many nanoseconds ahead of the time a Watch may lift the clock.
	Number int64
	Expiry
	Condition Condition
	// Version is for IfVersion. Beside the log it is a write's timestamp, or that of a Get's snapshot.
	Version  kv.Version
	Reverse  bool
	KeysOnly bool
	// Latest has a read beside the log show every write that was acknowledged before it.
	Latest bool
	ID     WriteID
	// After is the highest version that the caller has seen.
	After kv.Version
	// Context says which siblings a write replaces.
	Context []byte
}

// Leads reports whether the operation needs the replica that orders writes, where there is one.
func (o *Op) Leads() bool { return o.Latest || !o.Kind.Reads() && o.Version == 0 }

// Grows reports whether the operation can add to what a partition holds.
func (o *Op) Grows() bool {
	return o.Kind == Put || o.Kind == Incr || o.Kind == Append || o.Kind.Transacts() && o.Number > 0
}

// Range returns the keys that an operation on a range covers.
func (o *Op) Range() kv.Range { return kv.Range{Start: o.Key, End: o.End} }

// Size is about how many bytes the operation takes, encoded or in memory.
func (o *Op) Size() int { return 64 + len(o.Key) + len(o.End) + len(o.Value) + len(o.Context) }

// RoutingKey returns a key in the partition that must evaluate o.
func (o *Op) RoutingKey() []byte {
	if o.Kind == Scan && o.Reverse {
		return LastKeyBefore(o.End)
	}
	return o.Key
}

// LastKeyBefore returns the greatest key of a legal length that sorts before end.
func LastKeyBefore(end []byte) []byte {
	if len(end) <= PrefixBytes {
		// No key is shorter than a prefix, so borrow from the bytes before.
		end = bytes.TrimRight(end, "\x00")
	}
	last := len(end) - 1
	if last < 0 || end[last] == 0 {
		return end[:max(last, 0)]
	}
	key := bytes.Repeat([]byte{0xff}, max(len(end), PrefixBytes+kv.MaxKeyBytes))
	copy(key, end)
	key[last]--
	return key
}

// Check returns an error for an operation that no client may send.
func (o *Op) Check() error {
	switch {
	case o.Kind < Get || o.Kind > lastOfClients:
		return kv.ErrInvalid.Withf("this host knows no operation %d: use a client of the host's version", o.Kind)
	case len(o.Key) < PrefixBytes || bytes.HasPrefix(o.Key, make([]byte, PrefixBytes)):
		return kv.ErrInvalid.Withf("the key lies in no schema")
	case o.checkExpiry() != nil:
		return o.checkExpiry()
	case o.Condition > IfPresent:
		return kv.ErrInvalid.Withf("this host knows no condition %d: use a client of the host's version", o.Condition)
	case o.After > MaxVersion || o.Condition == Always && o.Version > MaxVersion || len(o.Context) > maxContextBytes:
		return kv.ErrInvalid.Withf("the session or the context is not one that a host has given out")
	case o.Kind == Scan || o.Kind == DeleteRange || o.Kind.Watches():
		return o.checkRange()
	case o.Kind.Transacts():
		return o.checkItems()
	}
	if err := kv.CheckKey(o.Key[PrefixBytes:]); err != nil {
		return err
	}
	return kv.CheckValueSize(int64(len(o.Value)))
}

func (o *Op) checkRange() error {
	if bytes.Compare(o.Key, o.End) >= 0 || !bytes.HasPrefix(LastKeyBefore(o.End), o.Key[:PrefixBytes]) {
		return kv.ErrInvalid.Withf("the range is empty or leaves its schema")
	}
	if len(o.Value) > 0 {
		return kv.ErrInvalid.Withf("an operation on a range has no value")
	}
	for _, bound := range [][]byte{o.Key, o.End} {
		// A bound may be the key just after the longest one.
		if err := kv.CheckKey(bytes.TrimSuffix(bound[min(len(bound), PrefixBytes):], []byte{0})); err != nil {
			return err
		}
	}
	return nil
}
