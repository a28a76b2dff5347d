package fsm

import (
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// reader reads a partition as it is at one time, within an entry or outside the log.
type reader struct {
	from      store.Reader
	partition *Partition
	now       int64
	// onExpired is told of each record that is past its expiry, which then counts as missing.
	// It returns false to end the read.
	onExpired func(key []byte, record records.Record) (more bool)
	// gaps is nil within an entry, because each replica knows other gaps.
	gaps *gaps
	// spent is nil outside the log, where a read has no budget to share.
	spent *work
}

// spend counts work towards the entry's budget.
func (r reader) spend(records, bytes int) {
	if r.spent != nil {
		r.spent.add(records, bytes)
	}
}

// expired reports whether a record counts as missing.
func (r reader) expired(key []byte, record records.Record) bool {
	return record.Expired(r.now) || r.belowThreshold(key, record)
}

// belowThreshold reports whether a record's expiry is final already (expiry.go).
func (r reader) belowThreshold(key []byte, record records.Record) bool {
	return record.ExpiredBelow(&r.partition.State.ExpiryThreshold, key)
}

// live returns a key's record, unless it has expired.
func (r reader) live(key []byte) (record records.Record, found bool, err error) {
	record, found, err = records.Get(r.from, key)
	r.spend(0, len(record.Value))
	if found && r.expired(key, record) {
		r.onExpired(key, record)
		return records.Record{}, false, nil
	}
	return record, found, err
}

// blocked reports whether a read of key must wait for a transaction.
func (r reader) blocked(key []byte) bool {
	intent := r.partition.Intents.On(key)
	return intent != nil && intent.BlocksReads()
}
