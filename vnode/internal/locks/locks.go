// Package locks is the part of a partition's replicated state that transactions across
// partitions leave: locks on keys, and the verdicts of those whose home it is.
//
// Both are stored in the order of their keys, so they follow splits, merges and moves
// as records do. A Table mirrors them, so that an operation on another key reads nothing.
package locks

import (
	"bytes"
	"fmt"
	"iter"

	"github.com/google/btree"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// The marks after an anchor, which also begin the stored values.
const (
	lockMark    = 1
	verdictMark = 2
)

const treeDegree = 8

// Lock holds a key for an attempt. Nothing else changes its record meanwhile.
type Lock struct {
	Key []byte
	op.Attempt
	// Floor is what the partition's clock was. The attempt's version is above it.
	Floor kv.Version
	Effects
	size int
}

// Effects is what a transaction would do to a key.
type Effects struct {
	// After has what each branch leaves, if it is Written.
	After [2]op.KeyState
	// Before is the size of the key's value, or Missing or Unread. Expiring says that it has an expiry.
	Before   int64
	Expiring bool
}

// What Effects.Before may be besides a size.
const (
	Missing = -1
	Unread  = -2
)

// Writes reports whether some branch changes the key.
func (e *Effects) Writes() bool { return e.After[op.Then].Written || e.After[op.Else].Written }

// Hides reports whether reads must wait: the record may have been replaced, or may need removing.
func (e *Effects) Hides() bool { return e.Writes() || e.Expiring }

// Verdict is that of an attempt which has committed, and may have locks left.
type Verdict struct {
	op.Attempt
	op.Decision
	Locked []kv.Range
}

// Table is a partition's locks and verdicts. The zero value is empty. Any goroutine may
// read one, as only a Fork is changed.
type Table struct {
	locks    *btree.BTreeG[*Lock]
	verdicts *btree.BTreeG[*Verdict]
	bytes    int
}

// Load reads the table of a range.
func Load(from store.Reader, keys kv.Range) (t Table, _ error) {
	err := from.Ascend(store.Intents.EscapedSpan(keys), func(_, stored []byte) (bool, error) {
		return true, t.add(bytes.Clone(stored))
	})
	return t, err
}

// Fork returns a table that can be changed while t is read.
func (t *Table) Fork() Table {
	fork := *t
	if t.locks != nil {
		fork.locks = t.locks.Clone()
	}
	if t.verdicts != nil {
		fork.verdicts = t.verdicts.Clone()
	}
	return fork
}

// Empty reports whether there is neither a lock nor a verdict.
func (t *Table) Empty() bool { return t.locks == nil && t.verdicts == nil }

// Bytes returns the size of the locks.
func (t *Table) Bytes() int { return t.bytes }

// On returns the lock on key, or nil.
func (t *Table) On(key []byte) *Lock {
	if t.locks == nil {
		return nil
	}
	lock, _ := t.locks.Get(&Lock{Key: key})
	return lock
}

// In yields the locks in a range, which must have an end, in order.
func (t *Table) In(keys kv.Range) iter.Seq[*Lock] {
	return func(yield func(*Lock) bool) {
		if t.locks != nil {
			t.locks.AscendRange(&Lock{Key: keys.Start}, &Lock{Key: keys.End}, yield)
		}
	}
}

// Mark returns the version up to which no change to keys is still to come, at a clock.
func (t *Table) Mark(keys kv.Range, clock kv.Version) kv.Version {
	for lock := range t.In(keys) {
		if lock.Writes() {
			clock = min(clock, lock.Floor)
		}
	}
	return clock
}

// Verdict returns that of an attempt, or nil.
func (t *Table) Verdict(id op.AttemptID) *Verdict {
	if t.verdicts == nil {
		return nil
	}
	v, _ := t.verdicts.Get(&Verdict{Attempt: op.Attempt{ID: id}})
	return v
}

// Verdicts yields every verdict.
func (t *Table) Verdicts() iter.Seq[*Verdict] {
	return func(yield func(*Verdict) bool) {
		if t.verdicts != nil {
			t.verdicts.Ascend(yield)
		}
	}
}

// Lock stores a lock on a free key.
func (t *Table) Lock(w *store.Writes, l *Lock) error {
	size := 96 + len(l.Key) + len(l.Anchor) + len(l.After[op.Then].Value) + len(l.After[op.Else].Value)
	b := l.Append(codec.AppendBytes(append(make([]byte, 0, size), lockMark), l.Key))
	b = codec.AppendBool(codec.AppendInt(codec.AppendUint(b, uint64(l.Floor)), l.Before), l.Expiring)
	for _, s := range l.After {
		b = codec.AppendInt(codec.AppendBytes(codec.AppendBool(codec.AppendBool(b, s.Written), s.Found), s.Value), s.Expires)
	}
	w.Set(store.Intents.Escaped(l.Key, lockMark), b)
	return t.add(b)
}

// Unlock removes a lock of the table.
func (t *Table) Unlock(w *store.Writes, l *Lock) {
	w.Delete(store.Intents.Escaped(l.Key, lockMark))
	t.locks.Delete(l)
	if t.bytes -= l.size; t.locks.Len() == 0 {
		t.locks = nil
	}
}

func verdictKey(a *op.Attempt) []byte {
	return append(store.Intents.Escaped(a.Anchor, verdictMark), a.ID[:]...)
}

// Decide stores a verdict.
func (t *Table) Decide(w *store.Writes, v *Verdict) error {
	b := op.AppendRanges(v.Decision.Append(v.Attempt.Append(append(make([]byte, 0, 128), verdictMark))), v.Locked)
	w.Set(verdictKey(&v.Attempt), b)
	return t.add(b)
}

// Forget removes an attempt's verdict, if there is one.
func (t *Table) Forget(w *store.Writes, id op.AttemptID) {
	if v := t.Verdict(id); v != nil {
		w.Delete(verdictKey(&v.Attempt))
		if t.verdicts.Delete(v); t.verdicts.Len() == 0 {
			t.verdicts = nil
		}
	}
}

// add takes a stored lock or verdict, and keeps its bytes.
func (t *Table) add(stored []byte) error {
	r := codec.NewReader(stored)
	switch r.Byte() {
	case lockMark:
		l := &Lock{Key: r.Bytes(), size: len(stored)}
		l.Read(&r)
		l.Floor, l.Before, l.Expiring = kv.Version(r.Uint()), r.Int(), r.Bool()
		for i := range l.After {
			l.After[i] = op.KeyState{Written: r.Bool(), Found: r.Bool(), Value: r.Bytes(), Expires: r.Int()}
		}
		if t.locks == nil {
			t.locks = btree.NewWithFreeListG(treeDegree, func(a, b *Lock) bool { return bytes.Compare(a.Key, b.Key) < 0 }, btree.NewFreeListG[*Lock](0))
		}
		t.locks.ReplaceOrInsert(l)
		t.bytes += l.size
	case verdictMark:
		v := new(Verdict)
		v.Attempt.Read(&r)
		v.Decision.Read(&r)
		v.Locked = op.ReadRanges(&r)
		if t.verdicts == nil {
			t.verdicts = btree.NewG(treeDegree, func(a, b *Verdict) bool { return bytes.Compare(a.ID[:], b.ID[:]) < 0 })
		}
		t.verdicts.ReplaceOrInsert(v)
	default:
		r.Fail()
	}
	if r.Err() != nil {
		return fmt.Errorf("a lock of %d bytes is damaged or of a newer format", len(stored))
	}
	return nil
}
