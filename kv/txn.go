package kv

import "time"

// Limits on a transaction.
const (
	// MaxTxnOps bounds its conditions and the operations of both its branches together.
	MaxTxnOps = 10_000
	// MaxTxnBytes bounds the keys and values that a transaction sends, and separately those that it reads.
	MaxTxnBytes = 16 << 20
)

// Txn is a transaction on the keys of one schema. If every condition holds the
// operations of Then run in their order, and otherwise those of Else. Each sees
// what the earlier ones have done.
type Txn struct {
	If         []Condition
	Then, Else []Op
}

// ConditionKind says what a Condition asks of its key.
type ConditionKind uint8

// The kinds of condition.
const (
	CondAbsent ConditionKind = 1 + iota
	CondPresent
	CondVersion
	CondValue
)

// Condition is something that a transaction asks of one key.
type Condition struct {
	Kind    ConditionKind
	Key     []byte
	Version Version
	Value   []byte
}

// Absent holds if key has no record.
func Absent(key []byte) Condition { return Condition{Kind: CondAbsent, Key: key} }

// Present holds if key has a record.
func Present(key []byte) Condition { return Condition{Kind: CondPresent, Key: key} }

// VersionIs holds if key has a record of that version.
func VersionIs(key []byte, version Version) Condition {
	return Condition{Kind: CondVersion, Key: key, Version: version}
}

// ValueIs holds if key has a record with that value.
func ValueIs(key, value []byte) Condition { return Condition{Kind: CondValue, Key: key, Value: value} }

// OpKind says what an Op does.
type OpKind uint8

// The kinds of operation.
const (
	OpGet OpKind = 1 + iota
	OpPut
	OpDelete
	OpIncr
)

// Op is one operation of a transaction.
type Op struct {
	Kind       OpKind
	Key, Value []byte
	// By is the amount of an increment.
	By int64
	// TTL or Expires, if set, gives the record of a put or an increment its expiry.
	TTL     time.Duration
	Expires time.Time
}

// Get reads the record of key.
func Get(key []byte) Op { return Op{Kind: OpGet, Key: key} }

// Put stores value under key.
func Put(key, value []byte) Op { return Op{Kind: OpPut, Key: key, Value: value} }

// Delete removes the record of key.
func Delete(key []byte) Op { return Op{Kind: OpDelete, Key: key} }

// Incr adds to the decimal number under key. If there is none, or the sum overflows,
// the whole transaction fails with ErrInvalid. A missing key counts as zero.
func Incr(key []byte, by int64) Op { return Op{Kind: OpIncr, Key: key, By: by} }

// TxnResult is the outcome of a transaction.
type TxnResult struct {
	// Succeeded says that the conditions held.
	Succeeded bool `json:"succeeded"`
	// Results has a record, or nil, for each operation that ran: for a get the one found,
	// for an increment the one stored, and for a put the one stored and for a delete the one
	// removed, both without a value. All that a transaction stores has one version.
	Results []*Record `json:"results"`
}
