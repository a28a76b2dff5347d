package fsm

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// A range with no more records than smallRangeRecords is deleted key by key. That keeps the size
// exact, and spares readers one of the engine's range tombstones.
const smallRangeRecords = 128

// deleteRangeCommand removes the records of a range. It stops at the partition's edge and before
// a locked key. In a watched partition each record needs a tombstone, so there it also stops
// after a page. The result's Resume says where to go on.
type deleteRangeCommand struct{ keys kv.Range }

func newDeleteRange(o *op.Op) deleteRangeCommand { return deleteRangeCommand{keys: o.Range()} }

func (c deleteRangeCommand) apply(e *evaluation) (op.Result, error) {
	keys := c.keys.Intersect(e.Descriptor.Range)
	for first := range e.Intents.In(keys) {
		keys.End = first.Key
		if keys.Empty() {
			return op.BlockedAt(first.Key), nil
		}
		break
	}

	watched := e.State.Watch.Mode != records.Unwatched
	limit := smallRangeRecords
	if watched {
		limit = op.MaxPageRecords
	}
	stoppedAt, err := removeEach(e, keys, limit)
	switch {
	case stoppedAt == nil:
	case watched:
		keys.End = stoppedAt
	default:
		records.DeleteRange(&e.batch.Writes, keys)
		e.effects.Cleared = append(e.effects.Cleared, keys)
		e.State.Size.Rough = true
		e.State.Size.Revision++
	}
	if bytes.Equal(keys.End, c.keys.End) {
		return op.Result{}, err
	}
	return op.Result{Resume: keys.End}, err
}

// removeEach removes at most limit records, and about a page of keys. From level 2 on it also stops
// after a step's bytes of values. It returns the key of the first record that it has left, or nil.
func removeEach(e *evaluation, keys kv.Range, limit int) (stoppedAt []byte, err error) {
	var removed, keyBytes, valueBytes int
	err = records.Ascend(e.batch.Reader, keys, func(key []byte, record records.Record) bool {
		readEnough := valueBytes >= stepBytes && e.level != level.First
		if removed == limit || keyBytes > op.MaxPageBytes || readEnough {
			stoppedAt = bytes.Clone(key)
			return false
		}
		e.removeRecord(key, records.Replacing(record), e.nextVersion(), op.Deleted)
		removed++
		keyBytes += 1 + len(key) // as the engine holds it
		valueBytes += len(record.Value)
		return true
	})
	e.spent.add(seekRecords+removed, keyBytes+valueBytes)
	return stoppedAt, err
}
