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
	// Steps has the steps of each Branch.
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
	// Written says that a step has changed the key, which so gets the transaction's version.
	Written bool
	Value   []byte
	Version kv.Version
	Expires int64
}

// Holds reports whether the test holds for a key in the state s.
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

// Run changes a key's state as the step does, with TTLs counted from now.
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
		expires := cmp.Or(step.At(now), s.Expires)
		*s = KeyState{Found: true, Written: true, Value: strconv.AppendInt(nil, sum, 10), Expires: expires}
	default:
	}
	return nil
}

// maxNumberBytes is more than any 64-bit integer takes in decimal. Add parses no more of a value,
// so that it never copies a large one.
const maxNumberBytes = 32

// Add returns the result of an increment. A key that was not found counts as zero.
func Add(value []byte, found bool, by int64) (int64, *kv.Error) {
	var n int64
	if found {
		var err error
		n, err = strconv.ParseInt(string(value[:min(len(value), maxNumberBytes)]), 10, 64)
		// Formatting the number again rules out other spellings of it, such as "+1" and "01".
		if err != nil || strconv.FormatInt(n, 10) != string(value) {
			return 0, kv.ErrInvalid.Withf("the value is not a plain decimal number of 64 bits: put one, or delete the key")
		}
	}
	overflows := by > 0 && n > math.MaxInt64-by
	underflows := by < 0 && n < math.MinInt64-by
	if overflows || underflows {
		return 0, kv.ErrInvalid.Withf("%d plus %d does not fit in 64 bits", n, by)
	}
	return n + by, nil
}

// Needs reports whether the results of a branch depend on the key's record, and whether they
// also depend on the record's value.
func (i *Item) Needs(b Branch) (record, value bool) {
	if len(i.Steps[b]) == 0 {
		return false, false
	}
	first := i.Steps[b][0].Kind
	return first != kv.OpPut, first == kv.OpGet || first == kv.OpIncr
}

// lengthBytes is the size of the length that comes before each encoded item.
const lengthBytes = 4

// Append appends the encoded item to b. The item's length comes first, so that Items can be
// divided without decoding them.
func (i *Item) Append(b []byte) []byte {
	start := len(b)
	b = append(b, 0, 0, 0, 0) // room for the length
	b = codec.AppendBytes(b, i.Key)
	b = codec.AppendUint(b, uint64(len(i.Tests)))
	for _, test := range i.Tests {
		b = append(b, byte(test.Kind))
		b = codec.AppendUint(b, uint64(test.Version))
		b = codec.AppendBytes(b, test.Value)
	}
	for _, steps := range i.Steps {
		b = codec.AppendUint(b, uint64(len(steps)))
		for _, step := range steps {
			b = append(b, byte(step.Kind))
			b = codec.AppendBytes(b, step.Value)
			b = codec.AppendInt(b, step.By)
			b = codec.AppendInt(b, int64(step.TTL))
			b = codec.AppendInt(b, step.Expires)
		}
	}
	binary.BigEndian.PutUint32(b[start:], uint32(len(b)-start-lengthBytes))
	return b
}

// Items is a list of encoded items, in the order of their keys. Only Read reports a malformed
// item, so the other methods are for items that have passed Op.Check.
type Items []byte

// cut returns a reader of the first item, and the other items.
func (items Items) cut() (first codec.Reader, rest Items) {
	r := codec.NewReader(items)
	var length uint32
	if b := r.Fixed(lengthBytes); b != nil {
		length = binary.BigEndian.Uint32(b)
	}
	first = codec.NewReader(r.Fixed(uint64(length)))
	return first, r.Rest()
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

// Count returns the number of items.
func (items Items) Count() int {
	count := 0
	for len(items) > 0 {
		_, items = items.cut()
		count++
	}
	return count
}

// Below divides the items into those whose keys are below end, and the rest.
func (items Items) Below(end []byte) (below, rest Items) {
	rest = items
	for len(rest) > 0 {
		key, next := rest.Next()
		if bytes.Compare(key, end) >= 0 {
			break
		}
		rest = next
	}
	return items[:len(items)-len(rest)], rest
}

// The fewest bytes that an encoded test and an encoded step take.
const (
	minTestBytes = 3
	minStepBytes = 5
)

// Read decodes the first item into i, and returns the other items. It reuses i's slices. It stops
// decoding a list that is over kv.MaxTxnOps, so that a bad request cannot take much memory.
func (items Items) Read(i *Item) (Items, error) {
	r, rest := items.cut()
	i.Key = r.Bytes()
	i.Tests = i.Tests[:0]
	for n := r.Count(minTestBytes); n > 0 && len(i.Tests) <= kv.MaxTxnOps; n-- {
		var test Test
		test.Kind = kv.ConditionKind(r.Byte())
		test.Version = kv.Version(r.Uint())
		test.Value = r.Bytes()
		i.Tests = append(i.Tests, test)
	}
	for branch := range i.Steps {
		steps := i.Steps[branch][:0]
		for n := r.Count(minStepBytes); n > 0 && len(steps) <= kv.MaxTxnOps; n-- {
			var step Step
			step.Kind = kv.OpKind(r.Byte())
			step.Value = r.Bytes()
			step.By = r.Int()
			step.TTL = time.Duration(r.Int())
			step.Expires = r.Int()
			steps = append(steps, step)
		}
		i.Steps[branch] = steps
	}
	if r.More() {
		r.Fail()
	}
	return rest, r.Err()
}

var errBadItems = kv.ErrInvalid.Withf("the transaction cannot be read: use a client of the host's version")

// checkItems is the part of Check for a transaction. The items must be well formed, in key order,
// in one schema and within the limits, and the operation's other fields must agree with them.
func (o *Op) checkItems() error {
	var item Item
	var lastKey []byte
	var total txnSize
	for rest := Items(o.Value); len(rest) > 0; {
		var err error
		rest, err = rest.Read(&item)
		if err != nil {
			return errBadItems
		}
		inOrder := bytes.Compare(lastKey, item.Key) < 0
		inSchema := bytes.HasPrefix(item.Key, o.Key[:PrefixBytes])
		if !inOrder || !inSchema {
			return errBadItems
		}
		if err := total.add(&item); err != nil {
			return err
		}
		lastKey = item.Key
	}
	describesItems := bytes.Equal(lastKey, o.Key) && total.growingSteps == o.Number
	writesThoughReadOnly := o.Kind == ReadOnlyTxn && (total.writingSteps > 0 || !o.ID.IsZero())
	hasCoordinatorFields := len(o.End) > 0 || len(o.Context) > 0
	if !describesItems || writesThoughReadOnly || hasCoordinatorFields {
		return errBadItems
	}
	return nil
}

// txnSize adds up the items of a transaction.
type txnSize struct {
	// ops counts tests and steps, and bytes their keys and values. Both have a limit.
	ops, bytes int
	// writingSteps counts puts, increments and deletes. growingSteps leaves out the deletes.
	writingSteps, growingSteps int64
}

// add counts an item. It returns an error if the item is invalid, or takes the transaction over a limit.
func (t *txnSize) add(item *Item) error {
	opsBefore := t.ops
	invalid := kv.CheckKey(item.Key[PrefixBytes:])
	t.bytes += len(item.Key) - PrefixBytes
	for _, test := range item.Tests {
		if test.Kind < kv.CondAbsent || test.Kind > kv.CondValue {
			return kv.ErrInvalid.Withf("there is no condition of kind %d: make it with a function such as kv.VersionIs", test.Kind)
		}
		t.ops++
		t.bytes += len(test.Value)
	}
	for _, steps := range item.Steps {
		for i := range steps {
			step := &steps[i]
			if err := t.addStep(step); err != nil {
				return err
			}
			invalid = cmp.Or(invalid, step.checkExpiry(), kv.CheckValueSize(int64(len(step.Value))))
		}
	}
	switch {
	case invalid != nil:
		return invalid
	case t.ops == opsBefore:
		return errBadItems // the item has neither a test nor a step
	case t.ops > kv.MaxTxnOps || t.bytes > kv.MaxTxnBytes:
		return ErrTxnTooLarge
	default:
		return nil
	}
}

// addStep counts a step. It returns an error if the step's kind is unknown, or takes no expiry and has one.
func (t *txnSize) addStep(step *Step) error {
	t.ops++
	t.bytes += len(step.Value)
	switch {
	case step.Kind == kv.OpPut || step.Kind == kv.OpIncr:
		t.writingSteps++
		t.growingSteps++
	case step.Kind != kv.OpGet && step.Kind != kv.OpDelete:
		return kv.ErrInvalid.Withf("there is no operation of kind %d: make it with a function such as kv.Put", step.Kind)
	case step.Expiry != Expiry{}:
		return kv.ErrInvalid.Withf("only a put or an increment takes an expiry: leave it out")
	case step.Kind == kv.OpDelete:
		t.writingSteps++
	}
	return nil
}
