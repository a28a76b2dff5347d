package records

import (
	"bytes"
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// These marks follow the user's key in the engine's key, and also begin the stored value.
const (
	intentMark    = 1
	txnRecordMark = 2
)

// Intent is a write intent: it locks a key for one attempt of a transaction, and has the
// write that the attempt will make there. Nothing else changes the key's record meanwhile.
type Intent struct {
	Key []byte
	op.Attempt
	// Clock is what the partition's clock was when the key was locked. If the attempt commits,
	// its version is higher.
	Clock kv.Version
	PendingWrite
	// StoredBytes is the size of the stored intent.
	StoredBytes int
}

// PendingWrite is what a transaction will do to a key, once it is known which branch it takes.
type PendingWrite struct {
	// After has, for each branch, the state that the branch leaves if it is Written.
	After [2]op.KeyState
	// Replaces is what the write takes the place of.
	Replaces Replaced
}

// Writes reports whether some branch changes the key.
func (p *PendingWrite) Writes() bool { return p.After[op.Then].Written || p.After[op.Else].Written }

// BlocksReads reports whether a read of the key must wait for the transaction. The record may
// already have been replaced by a commit elsewhere, or may expire, which a read would have to
// write down.
func (p *PendingWrite) BlocksReads() bool { return p.Writes() || p.Replaces.Expiring }

// Replaced describes the record that a write replaces or removes.
type Replaced struct {
	// ValueBytes is the size of the record's value, or else NoRecord or Unread.
	ValueBytes int64
	// Expiring says that the record has an expiry.
	Expiring bool
}

// What Replaced.ValueBytes may be besides a size. The numbers are stored.
const (
	NoRecord = -1
	// Unread says that the write has not looked whether there is a record.
	Unread = -2
)

// Replacing describes a record that has been read.
func Replacing(record Record) Replaced {
	return Replaced{ValueBytes: int64(len(record.Value)), Expiring: record.Expires != 0}
}

// TxnRecord is a transaction record: it says that an attempt has committed. It is kept at the
// attempt's anchor for as long as the attempt may have intents left.
type TxnRecord struct {
	op.Attempt
	op.Decision
	// Intents covers all the keys that the attempt has locked.
	Intents []kv.Range
}

func intentKey(key []byte) []byte { return store.Intents.Escaped(key, intentMark) }

func txnRecordKey(attempt *op.Attempt) []byte {
	return append(store.Intents.Escaped(attempt.Anchor, txnRecordMark), attempt.ID[:]...)
}

// PutIntent stores an intent, and returns a copy that shares no memory with it.
func PutIntent(w *store.Writes, intent *Intent) (*Intent, error) {
	values := len(intent.After[op.Then].Value) + len(intent.After[op.Else].Value)
	b := make([]byte, 0, 96+len(intent.Key)+len(intent.Anchor)+values)
	b = append(b, intentMark)
	b = codec.AppendBytes(b, intent.Key)
	b = intent.Append(b)
	b = codec.AppendUint(b, uint64(intent.Clock))
	b = codec.AppendInt(b, intent.Replaces.ValueBytes)
	b = codec.AppendBool(b, intent.Replaces.Expiring)
	for _, after := range intent.After {
		b = codec.AppendBool(b, after.Written)
		b = codec.AppendBool(b, after.Found)
		b = codec.AppendBytes(b, after.Value)
		b = codec.AppendInt(b, after.Expires)
	}
	w.Set(intentKey(intent.Key), b)
	copied, _, err := decodeIntentOrTxnRecord(b)
	return copied, err
}

// DeleteIntent removes the intent on a key.
func DeleteIntent(w *store.Writes, key []byte) { w.Delete(intentKey(key)) }

// PutTxnRecord stores a transaction record, and returns a copy that shares no memory with it.
func PutTxnRecord(w *store.Writes, record *TxnRecord) (*TxnRecord, error) {
	b := make([]byte, 0, 128)
	b = append(b, txnRecordMark)
	b = record.Attempt.Append(b)
	b = record.Decision.Append(b)
	b = op.AppendRanges(b, record.Intents)
	w.Set(txnRecordKey(&record.Attempt), b)
	_, copied, err := decodeIntentOrTxnRecord(b)
	return copied, err
}

// DeleteTxnRecord removes an attempt's transaction record.
func DeleteTxnRecord(w *store.Writes, attempt *op.Attempt) { w.Delete(txnRecordKey(attempt)) }

// LoadIntents gives the visitors each intent and each transaction record of a range, to keep.
func LoadIntents(from store.Reader, keys kv.Range, visitIntent func(*Intent), visitRecord func(*TxnRecord)) error {
	return from.Ascend(store.Intents.EscapedSpan(keys), func(_, stored []byte) (bool, error) {
		intent, record, err := decodeIntentOrTxnRecord(bytes.Clone(stored))
		if intent != nil {
			visitIntent(intent)
		}
		if record != nil {
			visitRecord(record)
		}
		return true, err
	})
}

// decodeIntentOrTxnRecord returns exactly one of its three results. What it returns shares stored.
func decodeIntentOrTxnRecord(stored []byte) (intent *Intent, record *TxnRecord, err error) {
	r := codec.NewReader(stored)
	switch r.Byte() {
	case intentMark:
		intent = &Intent{Key: r.Bytes(), StoredBytes: len(stored)}
		intent.Read(&r)
		intent.Clock = kv.Version(r.Uint())
		intent.Replaces = Replaced{ValueBytes: r.Int(), Expiring: r.Bool()}
		for branch := range intent.After {
			intent.After[branch] = op.KeyState{Written: r.Bool(), Found: r.Bool(), Value: r.Bytes(), Expires: r.Int()}
		}
	case txnRecordMark:
		record = new(TxnRecord)
		record.Attempt.Read(&r)
		record.Decision.Read(&r)
		record.Intents = op.ReadRanges(&r)
	default:
		r.Fail()
	}
	if r.Err() != nil {
		return nil, nil, fmt.Errorf("a write intent of %d bytes is damaged or of a newer format", len(stored))
	}
	return intent, record, nil
}
