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

// Condition is what a write requires of the record that it finds.
type Condition uint8

// The conditions. The numbers are stored and sent.
const (
	Always    Condition = 0
	IfAbsent  Condition = 1
	IfVersion Condition = 2
	IfPresent Condition = 3
)

// Op is one operation, as it is sent and as a log stores it. One struct serves all kinds, so that
// they share one encoding. Most fields therefore have a meaning for each kind, which the comment on
// that Kind gives. The fields that a kind does not use are zero.
type Op struct {
	Kind Kind
	// Key is the key, or the start of the range.
	Key []byte
	// End is the first key after the range.
	End []byte
	// Value is what a write stores, or the encoded argument of another kind.
	Value []byte
	// Number is an amount or a limit.
	Number int64
	Expiry
	Condition Condition
	// Version is the version that IfVersion requires, unless the kind gives it another meaning.
	Version  kv.Version
	Reverse  bool
	KeysOnly bool
	// Latest makes a read in the data plane show every write that was acknowledged before it.
	Latest bool
	// ID is the same in every try of a write.
	ID WriteID
	// After is the highest version that the caller has seen.
	After kv.Version
	// Context says which siblings a write replaces, unless the kind gives it another meaning.
	Context []byte
}

// Leads reports whether the operation must go to the replica that orders writes, in a protocol that
// has such a replica. A write that already has its timestamp has been ordered.
func (o *Op) Leads() bool {
	unorderedWrite := !o.Kind.Reads() && o.Version == 0
	return o.Latest || unorderedWrite
}

// Grows reports whether the operation can add to what a partition holds.
func (o *Op) Grows() bool {
	if o.Kind.Transacts() {
		return o.Number > 0
	}
	return o.Kind == Put || o.Kind == Incr || o.Kind == Append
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
