package records

import (
	"encoding/binary"
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// A stored record is a byte of flags, the version (8 bytes), the expiry (8 bytes)
// if its flag is set, and the value. A later format takes another flag.
const (
	flagExpires = 1

	headBytes         = 9
	expiringHeadBytes = 17
)

// Record is the value of a user's key.
type Record struct {
	Version kv.Version
	// Expires is in Unix nanoseconds, or zero for never.
	Expires int64
	Value   []byte
}

// Expired reports whether the record is past its expiry.
func (r Record) Expired(now int64) bool { return r.Expires != 0 && r.Expires <= now }

// ExpiredBelow reports whether an expiry threshold covers the record, which lies under key. Package
// fsm explains the rule.
func (r Record) ExpiredBelow(threshold *Threshold, key []byte) bool {
	expires := kv.Version(r.Expires)
	return r.Version < expires && expires <= threshold.At(key)
}

// Public returns the record as a client sees it, under key.
func (r Record) Public(key []byte) kv.Record {
	return kv.Record{Key: key, Value: r.Value, Version: r.Version, Expires: op.Time(r.Expires)}
}

// UserKey returns a whole key without its schema's prefix.
func UserKey(key []byte) []byte { return key[op.PrefixBytes:] }

// UserBytes returns what a record counts for in its partition's size.
func UserBytes(key, value []byte) int64 { return int64(len(key) - op.PrefixBytes + len(value)) }

// withoutSpace returns the whole key within a key of the engine.
func withoutSpace(engineKey []byte) []byte { return engineKey[1:] }

func (r Record) appendHead(b []byte) []byte {
	if r.Expires == 0 {
		b = append(b, 0)
		return binary.BigEndian.AppendUint64(b, uint64(r.Version))
	}
	b = append(b, flagExpires)
	b = binary.BigEndian.AppendUint64(b, uint64(r.Version))
	return binary.BigEndian.AppendUint64(b, uint64(r.Expires))
}

// decodeRecord returns a record whose value shares stored.
func decodeRecord(stored []byte) (Record, error) {
	switch {
	case len(stored) >= headBytes && stored[0] == 0:
		return Record{
			Version: kv.Version(binary.BigEndian.Uint64(stored[1:])),
			Value:   stored[headBytes:],
		}, nil
	case len(stored) >= expiringHeadBytes && stored[0] == flagExpires:
		return Record{
			Version: kv.Version(binary.BigEndian.Uint64(stored[1:])),
			Expires: int64(binary.BigEndian.Uint64(stored[headBytes:])),
			Value:   stored[expiringHeadBytes:],
		}, nil
	default:
		return Record{}, fmt.Errorf("a record of %d bytes is damaged or of a newer format", len(stored))
	}
}

// Get returns a copy of a key's record, even if it has expired.
func Get(from store.Reader, key []byte) (record Record, found bool, err error) {
	stored, found, err := from.Get(store.Records.Key(key))
	if err != nil || !found {
		return Record{}, false, err
	}
	record, err = decodeRecord(stored)
	return record, err == nil, err
}

// Visit shows visit a key's record, if there is one. The value lasts only until visit returns.
func Visit(from store.Reader, key []byte, visit func(Record)) error {
	return from.Visit(store.Records.Key(key), func(stored []byte) error {
		record, err := decodeRecord(stored)
		if err == nil {
			visit(record)
		}
		return err
	})
}

// Visitor is shown records until it returns false. The key and the value last only until it returns.
type Visitor func(key []byte, record Record) (more bool)

func (visit Visitor) decoding(engineKey, stored []byte) (bool, error) {
	record, err := decodeRecord(stored)
	if err != nil {
		return false, err
	}
	return visit(withoutSpace(engineKey), record), nil
}

// Ascend visits the records of a range in order.
func Ascend(from store.Reader, keys kv.Range, visit Visitor) error {
	return from.Ascend(store.Records.Span(keys), visit.decoding)
}

// Descend visits the records of a range in reverse order.
func Descend(from store.Reader, keys kv.Range, visit Visitor) error {
	return from.Descend(store.Records.Span(keys), visit.decoding)
}

// First returns the first key of a range that has a record, or nil, and how many
// deleted keys the engine stepped over to find that out.
func First(from store.Reader, keys kv.Range) (key []byte, skipped int, err error) {
	engineKey, skipped, err := from.First(store.Records.Span(keys))
	if engineKey == nil {
		return nil, skipped, err
	}
	return withoutSpace(engineKey), skipped, err
}

// Put stores a record, and enters it in the index of expiries if it expires.
//
// A record that does not expire leaves the index as it is, because only a read
// could tell whether the index has the key. Such a stale item is removed when it is due.
func Put(w *store.Writes, key []byte, record Record) {
	if record.Expires != 0 {
		w.Set(store.Expiries.Key(key), codec.AppendInt(nil, record.Expires))
	}
	var head [expiringHeadBytes]byte
	w.Set(store.Records.Key(key), record.appendHead(head[:0]), record.Value)
}

// Delete removes a record. expiring says that the record has an expiry.
func Delete(w *store.Writes, key []byte, expiring bool) {
	w.Delete(store.Records.Key(key))
	if expiring {
		DeleteExpiry(w, key)
	}
}

// Expiry is an item of the index of expiries.
type Expiry struct {
	Key     []byte
	Expires int64
}

func decodeExpiry(engineKey, stored []byte) Expiry {
	r := codec.NewReader(stored)
	return Expiry{Key: withoutSpace(engineKey), Expires: r.Int()}
}

// AscendExpiries visits a range of the index of expiries in order, until visit returns false. The
// key lasts only until visit returns.
func AscendExpiries(from store.Reader, keys kv.Range, visit func(Expiry) (more bool)) error {
	return from.Ascend(store.Expiries.Span(keys), func(engineKey, stored []byte) (bool, error) {
		return visit(decodeExpiry(engineKey, stored)), nil
	})
}

// DeleteExpiry removes a key from the index of expiries.
func DeleteExpiry(w *store.Writes, key []byte) { w.Delete(store.Expiries.Key(key)) }

// DeleteRange removes all the records of a range, without reading them.
func DeleteRange(w *store.Writes, keys kv.Range) {
	w.DeleteSpan(store.Records.Span(keys))
	w.DeleteSpan(store.Expiries.Span(keys))
}
