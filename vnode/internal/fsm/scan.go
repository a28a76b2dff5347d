package fsm

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// A page steps over at most so many records below the expiry threshold, and so many of their bytes.
// That costs about as much as to return a full page.
const (
	maxSkippedRecords = 50_000
	maxSkippedBytes   = 16 << 20
)

// scanCommand reads one page of a range. It stops at the partition's edge and before a key that
// must wait for a transaction. The result's Resume says where the next page begins.
type scanCommand struct {
	keys     kv.Range
	limit    int
	reverse  bool
	keysOnly bool
}

func newScan(o *op.Op) scanCommand {
	return scanCommand{
		keys:     o.Range(),
		limit:    int(min(max(o.Number, 1), op.MaxPageRecords)),
		reverse:  o.Reverse,
		keysOnly: o.KeysOnly,
	}
}

func (c scanCommand) read(r reader, page *Page) (op.Result, error) {
	keys, blockedKey := c.readable(r)
	if blockedKey != nil && keys.Empty() {
		return op.BlockedAt(blockedKey), nil
	}
	result := op.Result{Resume: c.resumeAfter(keys)}
	if r.gaps != nil && !c.reverse {
		var err error
		keys, err = r.gaps.skip(r.from, keys)
		if err != nil {
			return result, err
		}
	}

	// Expired records count towards the bounds too, so that the work of one page is bounded.
	var visited, skipped work
	visit := func(key []byte, record records.Record) bool {
		switch {
		case r.belowThreshold(key, record):
			skipped.add(1, len(key)+len(record.Value))
		case record.Expired(r.now):
			visited.add(1, len(key))
			if more := r.onExpired(key, record); !more {
				return false
			}
		default:
			if c.keysOnly {
				record.Value = nil
			}
			page.add(records.UserKey(key), record)
			visited.add(1, len(key)+len(record.Value))
		}
		full := len(page.records) == c.limit || visited.records == op.MaxPageRecords || visited.bytes >= op.MaxPageBytes
		if !full && skipped.records < maxSkippedRecords && skipped.bytes < maxSkippedBytes {
			return true
		}
		result.Resume = bytes.Clone(key)
		if !c.reverse {
			result.Resume = kv.After(result.Resume)
		}
		return false
	}
	var err error
	if c.reverse {
		err = records.Descend(r.from, keys, visit)
	} else {
		err = records.Ascend(r.from, keys, visit)
	}
	r.spend(seekRecords+visited.records+skipped.records, visited.bytes+skipped.bytes)
	if len(page.records) > 0 {
		result.Records = page.records
	}
	return result, err
}

// readable returns the keys that the scan can read here without waiting. If they end at a
// key that must wait for a transaction, it returns that key too.
func (c scanCommand) readable(r reader) (keys kv.Range, blockedKey []byte) {
	keys = c.keys.Intersect(r.partition.Descriptor.Range)
	for intent := range r.partition.Intents.In(keys) {
		if !intent.BlocksReads() {
			continue
		}
		blockedKey = intent.Key
		if !c.reverse {
			break
		}
	}
	switch {
	case blockedKey == nil:
	case c.reverse:
		keys.Start = kv.After(blockedKey)
	default:
		keys.End = blockedKey
	}
	return keys, blockedKey
}

// resumeAfter returns where the scan goes on once it has read all of keys, or nil if it is then over.
func (c scanCommand) resumeAfter(keys kv.Range) []byte {
	if c.reverse && !bytes.Equal(keys.Start, c.keys.Start) {
		return keys.Start
	}
	if !c.reverse && !bytes.Equal(keys.End, c.keys.End) {
		return keys.End
	}
	return nil
}
