package client

import (
	"bytes"
	"cmp"
	"context"
	"math/rand/v2"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
)

var errContended = kv.ErrUnavailable.Withf("other writes kept changing what the update had read")

// Update calls decide, and stores its writes if all that it has read is still so. If not
// it calls decide again, until ctx ends. So decide must have no other effect, and must
// cope with reads that do not fit together: their writes are never stored.
//
// An error of decide ends the update with nothing stored, once its reads are known to
// have fitted together. Updates that keep meeting at a key take turns there.
func (s *Schema) Update(ctx context.Context, decide func(*Tx) error) error {
	var last *Tx
	for conflicts := 0; ; conflicts++ {
		start, tx := time.Now(), &Tx{ctx: ctx, schema: s, read: map[string]*kv.Record{}, written: map[string]int{}, last: last, probes: last == nil && rand.N(probeOdds) == 0}
		if done, err := tx.try(decide); done {
			return err
		}
		// This is for what one turn does not settle, such as two contended keys.
		if tx.last, last = nil, tx; !pace.Sleep(ctx, rand.N(1+min(time.Since(start), firstBackoff<<min(conflicts, 16), maxBackoff))) {
			return giveUp(ctx.Err(), errContended, false)
		}
	}
}

func (tx *Tx) try(decide func(*Tx) error) (done bool, _ error) {
	defer func() { tx.schema.endTurn(tx.ctx, tx.turn) }()
	failure := decide(tx)
	if tx.failure != nil {
		return true, tx.failure
	}
	if _, written := tx.written[string(tx.turn.key)]; written && tx.turn.waited {
		tx.schema.client.contended.note(schemaKey{tx.schema.name, string(tx.turn.key)})
	}
	txn := tx.txn
	if failure != nil {
		txn.Then = nil
	}
	result, err := tx.schema.Txn(tx.ctx, txn)
	return err != nil || result.Succeeded, cmp.Or(err, failure)
}

// fetch reads keys, after a turn at the first that is contended.
func (tx *Tx) fetch(keys [][]byte) ([]*kv.Record, error) {
	s := tx.schema
	for _, key := range keys {
		if tx.turn.number == 0 && (s.client.contended.has(schemaKey{s.name, string(key)}) || tx.probes && rand.N(len(tx.read)) == 0) {
			tx.turn = s.takeTurn(tx.ctx, key)
		}
	}
	found, err := s.GetMany(tx.ctx, keys)
	for i := 0; tx.last != nil && i < len(found); i++ {
		key := string(keys[i])
		was, read := tx.last.read[key]
		if _, written := tx.last.written[key]; read && written && cmp.Or(was, new(kv.Record)).Version != cmp.Or(found[i], new(kv.Record)).Version {
			s.client.contended.note(schemaKey{s.name, key})
		}
	}
	return found, err
}

// Tx is one try of an Update. It is for one goroutine, and only until the function returns.
type Tx struct {
	ctx    context.Context //nolint:containedctx // It lasts for one call of Update.
	schema *Schema
	txn    kv.Txn
	// read has nil for a missing key, and written each key's place in txn.Then.
	read    map[string]*kv.Record
	written map[string]int
	// failure is that of a read, which the function may have ignored.
	failure error
	// last is the try before, which had a conflict.
	last   *Tx
	turn   turn
	probes bool
}

// Get returns the record of key as this try has left it, or kv.ErrNotFound. One that the try
// has put has no version or expiry yet.
func (tx *Tx) Get(key []byte) (kv.Record, error) {
	records, err := tx.GetMany([][]byte{key})
	if err != nil {
		return kv.Record{}, err
	}
	if records[0] == nil {
		return kv.Record{}, kv.ErrNotFound
	}
	return *records[0], nil
}

// GetMany is Get for many keys in one request, with nil for a key that has no record.
func (tx *Tx) GetMany(keys [][]byte) ([]*kv.Record, error) {
	var unread [][]byte
	for _, key := range keys {
		_, read := tx.read[string(key)]
		if _, written := tx.written[string(key)]; !read && !written {
			unread, tx.read[string(key)] = append(unread, bytes.Clone(key)), nil
		}
	}
	if len(unread) > 0 && tx.failure == nil {
		var found []*kv.Record
		found, tx.failure = tx.fetch(unread)
		for i, record := range found {
			condition := kv.Absent(unread[i])
			if tx.read[string(unread[i])] = record; record != nil {
				condition = kv.VersionIs(unread[i], record.Version)
			}
			tx.txn.If = append(tx.txn.If, condition)
		}
	}
	if tx.failure != nil {
		return nil, tx.failure
	}
	records := make([]*kv.Record, len(keys))
	for i, key := range keys {
		if at, written := tx.written[string(key)]; !written {
			records[i] = tx.read[string(key)]
		} else if o := &tx.txn.Then[at]; o.Kind == kv.OpPut {
			records[i] = &kv.Record{Key: o.Key, Value: orEmpty(o.Value)}
		}
	}
	return records, nil
}

// Put stores value under key when the update commits. Of the options it takes TTL and ExpiresAt.
func (tx *Tx) Put(key, value []byte, opts ...WriteOption) {
	var w write
	for _, opt := range opts {
		opt(&w)
	}
	if w.err != nil || w.op.Condition != op.Always || w.op.Context != nil || w.idempotencyKey != "" {
		tx.failure = cmp.Or(tx.failure, w.err, error(kv.ErrInvalid.Withf("a put in an update takes no option but an expiry: read the key instead")))
	}
	tx.write(kv.Op{Kind: kv.OpPut, Key: bytes.Clone(key), Value: bytes.Clone(value), TTL: w.op.TTL, Expires: op.Time(w.op.Expires)})
}

// Delete removes the record of key when the update commits.
func (tx *Tx) Delete(key []byte) { tx.write(kv.Delete(bytes.Clone(key))) }

func (tx *Tx) write(o kv.Op) {
	if at, written := tx.written[string(o.Key)]; written {
		tx.txn.Then[at] = o
	} else {
		tx.written[string(o.Key)], tx.txn.Then = len(tx.txn.Then), append(tx.txn.Then, o)
	}
}
