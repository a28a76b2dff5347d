package fsm

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// While an entry is applied, its partition serves nothing else. So no entry's work may grow with
// what the partition holds. There are two kinds of bound, and both count work and not time, so that
// every replica stops at the same place. For the same reason, no count may depend on a cache.
//
// A host's own operation has an entry to itself. If it goes over many records, it takes one step of
// a pass, and says where the next step begins.
//
// Users' operations share an entry, which bounds their size but not their work: each of thousands of
// small operations may read the largest value, or remove a page of a range. So from level 2 on an
// entry has a budget. Once that is spent, the entry's remaining operations are postponed, and their
// senders try them again. The operation that spends the budget is completed, because a transaction
// cannot stop halfway.

const (
	stepRecords = 1000
	stepBytes   = 4 << 20

	// entryRecords counts only the records of ranges. An entry's size bounds the keys that it names.
	entryRecords = op.MaxPageRecords
	entryBytes   = 8 * kv.MaxValueBytes
	// seekRecords is what it costs to find the start of a range, in records.
	seekRecords = 10
)

var errEntryFull = kv.ErrOverloaded.Withf("the partition has too many costly operations under way")

// work counts what has been visited.
type work struct{ records, bytes int }

func (w *work) add(records, bytes int) {
	w.records += records
	w.bytes += bytes
}

func (w *work) fillsStep() bool { return w.records >= stepRecords || w.bytes >= stepBytes }
