package op

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"strconv"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

// Branch is one of the two lists of operations in a transaction.
type Branch uint8

// The branches. The numbers are stored and sent.
const (
	Then Branch = 0
	Else Branch = 1
)

// ErrTxnTooLarge refuses a transaction that is over a limit.
var ErrTxnTooLarge = kv.ErrTooLarge.Withf("a transaction has at most %d conditions and operations, and 16 MiB of keys and values: divide it", kv.MaxTxnOps)

// Item is all that a transaction asks of one key, and does to it. No step looks at
// another key, so an item can be evaluated wherever its key is.
type Item struct {
	Key   []byte
	Tests []Test
	Steps [2][]Step
}

// Test is a kv.Condition without its key.
type Test struct {
	Kind    kv.ConditionKind
	Version kv.Version
	Value   []byte
}

// Step is a kv.Op without its key.
type Step struct {
	Kind  kv.OpKind
	Value []byte
	By    int64
	Expiry
}

// KeyState is what a key holds between two steps.
type KeyState struct {
	Found bool
	// Written says that a step has changed it, so its version is the transaction's.
	Written bool
	Value   []byte
	Version kv.Version
	Expires int64
}

// Holds reports whether the test holds of a slot.
func (t *Test) Holds(s *KeyState) bool {
	switch t.Kind {
	case kv.CondAbsent:
		return !s.Found
	case kv.CondVersion:
		return s.Found && s.Version == t.Version
	case kv.CondValue:
		return s.Found && bytes.Equal(s.Value, t.Value)
	default:
		return s.Found
	}
}

// Run changes a slot as the step does, with TTLs counted from now.
func (step *Step) Run(s *KeyState, now int64) *kv.Error {
	switch step.Kind {
	case kv.OpPut:
		*s = KeyState{Found: true, Written: true, Value: step.Value, Expires: step.At(now)}
	case kv.OpDelete:
		*s = KeyState{Written: s.Written || s.Found}
	case kv.OpIncr:
		sum, failure := Add(s.Value, s.Found, step.By)
		if failure != nil {
			return failure
		}
		*s = KeyState{Found: true, Written: true, Value: strconv.AppendInt(nil, sum, 10), Expires: cmp.Or(step.At(now), s.Expires)}
	default:
	}
	return nil
}

// Add returns the result of an increment.
func Add(value []byte, found bool, by int64) (int64, *kv.Error) {
	var n int64
	if found {
		var err error
		if n, err = strconv.ParseInt(string(value[:min(len(value), 32)]), 10, 64); err != nil || strconv.FormatInt(n, 10) != string(value) {
			return 0, kv.ErrInvalid.Withf("the value is not a plain decimal number of 64 bits: put one, or delete the key")
		}
	}
	if by > 0 && n > math.MaxInt64-by || by < 0 && n < math.MinInt64-by {
		return 0, kv.ErrInvalid.Withf("%d plus %d does not fit in 64 bits", n, by)
	}
	return n + by, nil
}

// Needs reports whether the results of a branch depend on the key's record, and on its value.
func (i *Item) Needs(b Branch) (record, value bool) {
	if len(i.Steps[b]) == 0 {
		return false, false
	}
	first := i.Steps[b][0].Kind
	return first != kv.OpPut, first == kv.OpGet || first == kv.OpIncr
}

// Append appends the item behind its length, so that Items can be cut unread.
func (i *Item) Append(b []byte) []byte {
	start := len(b)
	b = codec.AppendUint(codec.AppendBytes(append(b, 0, 0, 0, 0), i.Key), uint64(len(i.Tests)))
	for _, t := range i.Tests {
		b = codec.AppendBytes(codec.AppendUint(append(b, byte(t.Kind)), uint64(t.Version)), t.Value)
	}
	for _, steps := range i.Steps {
		b = codec.AppendUint(b, uint64(len(steps)))
		for _, s := range steps {
			b = codec.AppendInt(codec.AppendBytes(append(b, byte(s.Kind)), s.Value), s.By)
			b = codec.AppendInt(codec.AppendInt(b, int64(s.TTL)), s.Expires)
		}
	}
	binary.BigEndian.PutUint32(b[start:], uint32(len(b)-start-lengthBytes))
	return b
}

const lengthBytes = 4

// Items is encoded items, in the order of their keys. Its methods are for what has
// passed Op.Check.
type Items []byte

func (items Items) cut() (first codec.Reader, rest Items) {
	r := codec.NewReader(items)
	var length uint32
	if b := r.Fixed(lengthBytes); b != nil {
		length = binary.BigEndian.Uint32(b)
	}
	return codec.NewReader(r.Fixed(uint64(length))), r.Rest()
}

// Next returns the first item's key, and the other items.
func (items Items) Next() (key []byte, rest Items) {
	r, rest := items.cut()
	return r.Bytes(), rest
}

// First returns the first item's key.
func (items Items) First() []byte {
	key, _ := items.Next()
	return key
}

// Below cuts the items before the first whose key is not below end.
func (items Items) Below(end []byte) (below, rest Items) {
	for rest = items; len(rest) > 0; {
		key, next := rest.Next()
		if bytes.Compare(key, end) >= 0 {
			break
		}
		rest = next
	}
	return items[:len(items)-len(rest)], rest
}

// Read decodes the first item into i, whose slices it uses again, and returns the others.
func (items Items) Read(i *Item) (Items, error) {
	r, rest := items.cut()
	i.Key, i.Tests = r.Bytes(), i.Tests[:0]
	for n := r.Count(3); n > 0 && len(i.Tests) <= kv.MaxTxnOps; n-- {
		i.Tests = append(i.Tests, Test{Kind: kv.ConditionKind(r.Byte()), Version: kv.Version(r.Uint()), Value: r.Bytes()})
	}
	for b := range i.Steps {
		i.Steps[b] = i.Steps[b][:0]
		for n := r.Count(5); n > 0 && len(i.Steps[b]) <= kv.MaxTxnOps; n-- {
			i.Steps[b] = append(i.Steps[b], Step{Kind: kv.OpKind(r.Byte()), Value: r.Bytes(), By: r.Int(), Expiry: Expiry{time.Duration(r.Int()), r.Int()}})
		}
	}
	if r.More() {
		r.Fail()
	}
	return rest, r.Err()
}

var errBadItems = kv.ErrInvalid.Withf("the transaction cannot be read: use a client of the host's version")

func (o *Op) checkItems() error {
	var item Item
	var last []byte
	var all tally
	for rest := Items(o.Value); len(rest) > 0; last = item.Key {
		var err error
		if rest, err = rest.Read(&item); err != nil || bytes.Compare(last, item.Key) >= 0 || !bytes.HasPrefix(item.Key, o.Key[:PrefixBytes]) {
			return errBadItems
		}
		if err := all.add(&item); err != nil {
			return err
		}
	}
	if !bytes.Equal(last, o.Key) || all.growing != o.Number || o.Kind == ReadOnlyTxn && (all.writing > 0 || !o.ID.IsZero()) || len(o.End)+len(o.Context) > 0 {
		return errBadItems
	}
	return nil
}

// tally counts what a transaction's limits are on.
type tally struct {
	ops, bytes       int
	writing, growing int64
}

func (t *tally) add(i *Item) error {
	before, err := t.ops, kv.CheckKey(i.Key[PrefixBytes:])
	t.bytes += len(i.Key) - PrefixBytes
	for _, test := range i.Tests {
		if t.ops, t.bytes = t.ops+1, t.bytes+len(test.Value); test.Kind < kv.CondAbsent || test.Kind > kv.CondValue {
			return kv.ErrInvalid.Withf("there is no condition of kind %d: make it with a function such as kv.VersionIs", test.Kind)
		}
	}
	for _, steps := range i.Steps {
		for _, s := range steps {
			t.ops, t.bytes, err = t.ops+1, t.bytes+len(s.Value), cmp.Or(err, s.checkExpiry(), kv.CheckValueSize(int64(len(s.Value))))
			switch {
			case s.Kind == kv.OpPut || s.Kind == kv.OpIncr:
				t.writing, t.growing = t.writing+1, t.growing+1
			case s.Kind != kv.OpGet && s.Kind != kv.OpDelete:
				return kv.ErrInvalid.Withf("there is no operation of kind %d: make it with a function such as kv.Put", s.Kind)
			case s.Expiry != Expiry{}:
				return kv.ErrInvalid.Withf("only a put or an increment takes an expiry: leave it out")
			case s.Kind == kv.OpDelete:
				t.writing++
			}
		}
	}
	switch {
	case err != nil:
		return err
	case t.ops == before:
		return errBadItems
	case t.ops > kv.MaxTxnOps || t.bytes > kv.MaxTxnBytes:
		return ErrTxnTooLarge
	default:
		return nil
	}
}
