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

// Update calls decide, and stores its writes if nothing that decide has read has changed. Otherwise
// it calls decide again, until ctx ends. So decide must have no other effect. It must also cope with
// reads that are not consistent with each other, though the writes of such a try are never stored.
//
// If decide returns an error, and its reads prove to have been consistent, Update stores nothing and
// returns that error. Updates that keep conflicting on a key queue for it, so that none is starved.
func (s *Schema) Update(ctx context.Context, decide func(*Tx) error) error {
	var previous *Tx
	for conflicts := 0; ; conflicts++ {
		start := time.Now()
		tx := &Tx{
			ctx:      ctx,
			schema:   s,
			read:     map[string]*kv.Record{},
			written:  map[string]int{},
			previous: previous,
			probes:   previous == nil && rand.N(probeOdds) == 0,
		}
		if done, err := tx.try(decide); done {
			return err
		}
		tx.previous = nil // Only the last try is needed, so let the earlier tries be freed.
		previous = tx
		// The pause is for conflicts that one queue does not prevent, as with two contended keys.
		longestPause := min(time.Since(start), backoff(conflicts))
		if !pace.Sleep(ctx, rand.N(1+longestPause)) {
			return giveUp(ctx.Err(), errContended, false)
		}
	}
}

// try runs decide once, and sends its writes as a transaction whose conditions are its reads. done is
// false if a condition has failed.
func (tx *Tx) try(decide func(*Tx) error) (done bool, _ error) {
	defer func() { tx.schema.leaveQueue(tx.ctx, tx.place) }()
	decideErr := decide(tx)
	if tx.failure != nil {
		return true, tx.failure
	}
	if _, written := tx.written[string(tx.place.key)]; written && tx.place.waited {
		tx.schema.client.contended.note(schemaKey{tx.schema.name, string(tx.place.key)})
	}
	txn := tx.txn
	if decideErr != nil {
		// The conditions are still checked, as the error may come from inconsistent reads.
		txn.Then = nil
	}
	result, err := tx.schema.Txn(tx.ctx, txn)
	if err != nil {
		return true, err
	}
	return result.Succeeded, decideErr
}

// fetch reads keys. First it queues at the first of them that is contended, unless this try is in a
// queue already: two tries that each took two queues could wait for each other.
func (tx *Tx) fetch(keys [][]byte) ([]*kv.Record, error) {
	for _, key := range keys {
		if !tx.place.held() && tx.shouldQueueAt(key) {
			tx.place = tx.schema.joinQueue(tx.ctx, key)
		}
	}
	found, err := tx.schema.GetMany(tx.ctx, keys)
	if tx.previous != nil {
		for i, record := range found {
			tx.noteConflict(string(keys[i]), record)
		}
	}
	return found, err
}

func (tx *Tx) shouldQueueAt(key []byte) bool {
	if tx.schema.client.contended.has(schemaKey{tx.schema.name, string(key)}) {
		return true
	}
	return tx.probes && rand.N(len(tx.read)) == 0
}

// noteConflict marks key as contended if the previous try read it and meant to write it, and its
// record has changed since.
func (tx *Tx) noteConflict(key string, now *kv.Record) {
	before, read := tx.previous.read[key]
	_, written := tx.previous.written[key]
	if read && written && versionOf(before) != versionOf(now) {
		tx.schema.client.contended.note(schemaKey{tx.schema.name, key})
	}
}

func versionOf(record *kv.Record) kv.Version {
	if record == nil {
		return 0
	}
	return record.Version
}

// Tx is one try of an Update. It is for one goroutine, and only until the function returns.
type Tx struct {
	ctx    context.Context //nolint:containedctx // It lasts for one call of Update.
	schema *Schema
	// txn has a condition for each key that has been read, and the writes.
	txn kv.Txn
	// read has the record of each key that has been read, or nil for a missing key.
	read map[string]*kv.Record
	// written has the index in txn.Then of each key that has been written.
	written map[string]int
	// failure is the error of a read or of a wrong option, which the function may have ignored.
	failure error
	// previous is the try before this one, which had a conflict.
	previous *Tx
	place    queuePlace
	// probes makes this try queue at a random key: see probeOdds.
	probes bool
}

// Get returns the record of key as this try has left it, or kv.ErrNotFound. A record that the try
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
			unread = append(unread, bytes.Clone(key))
			tx.read[string(key)] = nil
		}
	}
	if len(unread) > 0 && tx.failure == nil {
		var found []*kv.Record
		found, tx.failure = tx.fetch(unread)
		for i, record := range found {
			condition := kv.Absent(unread[i])
			tx.read[string(unread[i])] = record
			if record != nil {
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
	if len(opts) > 0 {
		w = w.with(opts)
	}
	hasOtherOption := w.op.Condition != op.Always || w.op.Context != nil || w.idempotencyKey != ""
	if w.err != nil || hasOtherOption {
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
		tx.written[string(o.Key)] = len(tx.txn.Then)
		tx.txn.Then = append(tx.txn.Then, o)
	}
}
