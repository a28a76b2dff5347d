// Package intents keeps a partition's write intents and transaction records at hand, and
// queues the calls that have to wait for a locked key.
package intents

import (
	"bytes"
	"iter"

	"github.com/google/btree"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

const treeDegree = 8

// Table mirrors a partition's stored intents and transaction records in memory, so that an
// operation on a key that is not locked reads nothing more for them.
//
// The zero value is empty. A table that has been published is never changed, so any goroutine
// may read it. To change a table, Fork it first.
type Table struct {
	// Each tree is nil while it is empty.
	intents    *btree.BTreeG[*records.Intent]
	txnRecords *btree.BTreeG[*records.TxnRecord]
	bytes      int
}

// Load reads the table of a range.
func Load(from store.Reader, keys kv.Range) (Table, error) {
	var t Table
	err := records.LoadIntents(from, keys, t.addIntent, t.addTxnRecord)
	return t, err
}

// Fork returns a table that can be changed while t is read.
func (t *Table) Fork() Table {
	fork := *t
	if t.intents != nil {
		fork.intents = t.intents.Clone()
	}
	if t.txnRecords != nil {
		fork.txnRecords = t.txnRecords.Clone()
	}
	return fork
}

// Split returns the tables of the keys before key, and of the rest. It reads nothing from the engine,
// which would have to step over every intent that it has deleted and not yet compacted.
func (t *Table) Split(key []byte) (left, right Table) {
	halfOf := func(filedUnder []byte) *Table {
		if bytes.Compare(filedUnder, key) < 0 {
			return &left
		}
		return &right
	}
	t.eachIntent(func(intent *records.Intent) { halfOf(intent.Key).addIntent(intent) })
	for record := range t.TxnRecords() {
		halfOf(record.Anchor).addTxnRecord(record)
	}
	return left, right
}

// Join returns the table of two partitions that merge.
func (t *Table) Join(other *Table) Table {
	joined := t.Fork()
	other.eachIntent(func(intent *records.Intent) { joined.addIntent(intent) })
	for record := range other.TxnRecords() {
		joined.addTxnRecord(record)
	}
	return joined
}

func (t *Table) eachIntent(visit func(*records.Intent)) {
	if t.intents != nil {
		t.intents.Ascend(func(intent *records.Intent) bool {
			visit(intent)
			return true
		})
	}
}

// IntentCount returns the number of intents.
func (t *Table) IntentCount() int {
	if t.intents == nil {
		return 0
	}
	return t.intents.Len()
}

// TxnRecordCount returns the number of transaction records.
func (t *Table) TxnRecordCount() int {
	if t.txnRecords == nil {
		return 0
	}
	return t.txnRecords.Len()
}

// Empty reports whether there is neither an intent nor a transaction record.
func (t *Table) Empty() bool { return t.intents == nil && t.txnRecords == nil }

// Bytes returns the size of the intents.
func (t *Table) Bytes() int { return t.bytes }

// On returns the intent on key, or nil.
func (t *Table) On(key []byte) *records.Intent {
	if t.intents == nil {
		return nil
	}
	intent, _ := t.intents.Get(&records.Intent{Key: key})
	return intent
}

// Locked reports whether key has an intent.
func (t *Table) Locked(key []byte) bool { return t.On(key) != nil }

// In yields the intents of a range in order. The range must have an end.
func (t *Table) In(keys kv.Range) iter.Seq[*records.Intent] {
	return func(yield func(*records.Intent) bool) {
		if t.intents != nil {
			t.intents.AscendRange(&records.Intent{Key: keys.Start}, &records.Intent{Key: keys.End}, yield)
		}
	}
}

// ResolvedTimestamp returns the version at or below which no change to keys is still to come,
// in a partition whose clock is at clock.
//
// A write in this partition takes a version above the clock. But a transaction across partitions
// takes its version at its anchor, and all that is known of that version here is that it is above
// the Clock of the transaction's intents. So the resolved timestamp stays at the lowest of those.
func (t *Table) ResolvedTimestamp(keys kv.Range, clock kv.Version) kv.Version {
	resolved := clock
	for intent := range t.In(keys) {
		if intent.Writes() {
			resolved = min(resolved, intent.Clock)
		}
	}
	return resolved
}

// TxnRecord returns an attempt's transaction record, or nil.
func (t *Table) TxnRecord(id op.AttemptID) *records.TxnRecord {
	if t.txnRecords == nil {
		return nil
	}
	record, _ := t.txnRecords.Get(&records.TxnRecord{Attempt: op.Attempt{ID: id}})
	return record
}

// TxnRecords yields every transaction record.
func (t *Table) TxnRecords() iter.Seq[*records.TxnRecord] {
	return func(yield func(*records.TxnRecord) bool) {
		if t.txnRecords != nil {
			t.txnRecords.Ascend(yield)
		}
	}
}

// PutIntent stores an intent on a key that is not locked.
func (t *Table) PutIntent(w *store.Writes, intent *records.Intent) error {
	stored, err := records.PutIntent(w, intent)
	if err == nil {
		t.addIntent(stored)
	}
	return err
}

// DeleteIntent removes an intent that the table has.
func (t *Table) DeleteIntent(w *store.Writes, intent *records.Intent) {
	records.DeleteIntent(w, intent.Key)
	t.intents.Delete(intent)
	t.bytes -= intent.StoredBytes
	if t.intents.Len() == 0 {
		t.intents = nil
	}
}

// PutTxnRecord stores a transaction record.
func (t *Table) PutTxnRecord(w *store.Writes, record *records.TxnRecord) error {
	stored, err := records.PutTxnRecord(w, record)
	if err == nil {
		t.addTxnRecord(stored)
	}
	return err
}

// DeleteTxnRecord removes an attempt's transaction record, if there is one.
func (t *Table) DeleteTxnRecord(w *store.Writes, id op.AttemptID) {
	record := t.TxnRecord(id)
	if record == nil {
		return
	}
	records.DeleteTxnRecord(w, &record.Attempt)
	t.txnRecords.Delete(record)
	if t.txnRecords.Len() == 0 {
		t.txnRecords = nil
	}
}

func (t *Table) addIntent(intent *records.Intent) {
	if t.intents == nil {
		byKey := func(a, b *records.Intent) bool { return bytes.Compare(a.Key, b.Key) < 0 }
		t.intents = btree.NewWithFreeListG(treeDegree, byKey, btree.NewFreeListG[*records.Intent](0))
	}
	t.intents.ReplaceOrInsert(intent)
	t.bytes += intent.StoredBytes
}

func (t *Table) addTxnRecord(record *records.TxnRecord) {
	if t.txnRecords == nil {
		byID := func(a, b *records.TxnRecord) bool { return bytes.Compare(a.ID[:], b.ID[:]) < 0 }
		t.txnRecords = btree.NewG(treeDegree, byID)
	}
	t.txnRecords.ReplaceOrInsert(record)
}
