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
	"time"

	"github.com/caracal-kv/caracal/kv"
)

// PrefixBytes is the length of the schema's prefix on every key.
const PrefixBytes = 4

// Limits on one page of a scan. A page holds at least one record, however large.
const (
	MaxPageRecords = 10_000
	MaxPageBytes   = 1 << 20
)

// MaxTTL keeps every expiry within what 64 bits of nanoseconds can hold.
const MaxTTL = 100 * 365 * 24 * time.Hour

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
)

// The operations that only hosts send. Each is safe to apply twice, or carries
// the WriteID of the client that asked for it.
const (
	firstInternal Kind = 32

	// Sweep removes some of a partition's expired records and old receipts.
	Sweep Kind = 32
	// Measure replaces a partition's estimate of its size.
	Measure Kind = 33
	// Retire makes a partition of a dropped schema refuse all that follows.
	Retire Kind = 34
	// Command changes the zero partition's state; Value is a zero.Command.
	Command Kind = 35
	// Query reads the zero partition's state; Value is a zero.Query.
	Query Kind = 36
	// Order takes a plan one step on; Value is a plan.Order.
	Order Kind = 37
	// Checkpoint has every replica keep its state, to be compared with the others'.
	Checkpoint Kind = 38
	// Renew begins another era; Value is a replication.Renewal.
	Renew Kind = 39
)

// Reads reports whether the operation changes nothing that a client can see.
func (k Kind) Reads() bool { return k == Get || k == Scan || k == Stamp || k == Query }

// Grows reports whether the operation can add to what a partition holds.
func (k Kind) Grows() bool { return k == Put || k == Incr || k == Append }

// Internal reports whether only hosts may send the operation.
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
	// End is the end of the range, for Scan and DeleteRange.
	End   []byte
	Value []byte
	// Number is the amount of an Incr, or the most records of a Scan.
	Number int64
	// TTL, if not zero, sets the record's expiry.
	TTL       time.Duration
	Condition Condition
	// Version is for IfVersion. Beside the log it is a write's timestamp, or that of a Get's snapshot.
	Version  kv.Version
	Reverse  bool
	KeysOnly bool
	ID       WriteID
	// After is the highest version that the caller has seen.
	After kv.Version
	// Context says which siblings a write replaces.
	Context []byte
}

// Range returns the keys that a Scan or a DeleteRange covers.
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
	case o.Kind < Get || o.Kind > Stamp:
		return kv.ErrInvalid.Withf("this host knows no operation %d: use a client of the host's version", o.Kind)
	case len(o.Key) < PrefixBytes || bytes.HasPrefix(o.Key, make([]byte, PrefixBytes)):
		return kv.ErrInvalid.Withf("the key lies in no schema")
	case o.TTL < 0 || o.TTL > MaxTTL:
		return kv.ErrInvalid.Withf("a TTL must be above zero and at most 100 years, not %v", o.TTL)
	case o.Condition > IfPresent:
		return kv.ErrInvalid.Withf("this host knows no condition %d: use a client of the host's version", o.Condition)
	case o.After > MaxVersion || o.Condition == Always && o.Version > MaxVersion || len(o.Context) > maxContextBytes:
		return kv.ErrInvalid.Withf("the session or the context is not one that a host has given out")
	case o.Kind == Scan || o.Kind == DeleteRange:
		return o.checkRange()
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
	for _, bound := range [][]byte{o.Key, o.End} {
		// A bound may be the key just after the longest one.
		if err := kv.CheckKey(bytes.TrimSuffix(bound[min(len(bound), PrefixBytes):], []byte{0})); err != nil {
			return err
		}
	}
	return nil
}
