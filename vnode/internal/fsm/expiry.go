package fsm

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// An expiry is final: a record that a read has reported as missing never comes back, not even under
// a leader with a slower clock. So a read that meets an expired record goes through the log, where
// the entry removes the record.
//
// That would make a scan wait for the removal of every expired record in its way, which can be
// millions. So from level 2 on, a scan's entry raises the partition's expiry threshold to its time
// instead. A record that the threshold covers has expired for every later read and write, whatever
// the clock says, and scans step over it outside the log. The leader removes it in the background.
//
// The threshold covers a record only if the record's version is below its expiry, and the partition's
// clock is never below the threshold. So the threshold covers no record that is written later, unless
// by a transaction that was prepared before. Without that rule, a leader whose clock was once a year
// ahead would make every TTL of the next year end at once. A record that is not covered for that reason
// is removed by the scan that meets it.
//
// The threshold is kept by ranges of keys, so that a merge does not spread the effect of a wrong clock.

// raiseExpiryThreshold makes final the expiries up to the entry's time.
func raiseExpiryThreshold(e *evaluation) {
	if e.level == level.First {
		return
	}
	now := kv.Version(max(e.now, 0))
	e.State.Clock = max(e.State.Clock, now)
	e.State.ExpiryThreshold.Raise(now)
	e.effects.ExpiredUpTo = max(e.effects.ExpiredUpTo, e.now)
}

// expireCommand removes the records of some keys, if they have expired. It stops after a step's
// work, and its result has the number of keys that it has looked at.
type expireCommand struct{ keys [][]byte }

// ExpireOp returns the operation that removes the expired records of keys, of which there must be
// at least one.
func ExpireOp(keys [][]byte) op.Op {
	var value []byte
	for _, key := range keys {
		value = codec.AppendBytes(value, key)
	}
	return op.Op{Kind: op.Expire, Key: keys[0], Value: value}
}

func newExpire(o *op.Op) (expireCommand, error) {
	var c expireCommand
	r := codec.NewReader(o.Value)
	for r.More() {
		c.keys = append(c.keys, r.Bytes())
	}
	return c, r.Err()
}

func (c expireCommand) apply(e *evaluation) (result op.Result, err error) {
	var done work
	for _, key := range c.keys {
		if done.fillsStep() {
			break
		}
		result.Number++
		// A transaction that has locked the key may have seen the record alive.
		if !e.Descriptor.Range.Contains(key) || e.Intents.Locked(key) {
			continue
		}
		valueBytes, err := expireKey(e, key)
		if err != nil {
			return op.Result{}, err
		}
		done.add(1, len(key)+valueBytes)
	}
	return result, nil
}

// expireKey removes a key's record if it has expired, or else the key's item in the index of expiries
// if that is stale. It returns the size of the value that it has read.
func expireKey(e *evaluation, key []byte) (valueBytes int, err error) {
	var record records.Record
	var replaced records.Replaced
	err = records.Visit(e.batch.Reader, key, func(stored records.Record) {
		record = records.Record{Version: stored.Version, Expires: stored.Expires}
		replaced = records.Replacing(stored)
	})
	switch {
	case err != nil:
	case record.Expires == 0:
		records.DeleteExpiry(&e.batch.Writes, key)
	case e.reader().expired(key, record):
		e.removeRecord(key, replaced, e.nextVersion(), op.Expired)
	}
	return int(replaced.ValueBytes), err
}
