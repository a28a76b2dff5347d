package fsm

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/intents"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// evaluation is one call of Apply. Its methods are the changes that all commands are made of.
// They keep the size, the sweep's schedule and what watchers need in step with the records.
type evaluation struct {
	// Partition is the state as the commands so far leave it.
	Partition
	batch   *store.Batch
	caches  *Caches
	effects Effects

	// now and level are those of the entry that is being applied.
	now   int64
	level level.Level
	// txnResultBytes is the size of what that entry's transactions have returned.
	txnResultBytes int
	// spent is what that entry has used of its budget (work.go).
	spent work

	// intentsForked says that Intents is no longer shared with the caller.
	intentsForked bool
}

func (e *evaluation) logEvent(event string) { e.effects.Events = append(e.effects.Events, event) }

// nextVersion advances the partition's clock, and returns it.
func (e *evaluation) nextVersion() kv.Version {
	e.State.Clock = max(e.State.Clock+1, kv.Version(max(e.now, 0)))
	return e.State.Clock
}

// writableIntents returns the table of intents, to be changed.
func (e *evaluation) writableIntents() *intents.Table {
	if !e.intentsForked {
		e.Intents = e.Intents.Fork()
		e.intentsForked = true
	}
	return &e.Intents
}

// reader reads the batch, and removes the expired records that it meets.
func (e *evaluation) reader() reader {
	removeExpired := func(key []byte, record records.Record) bool {
		e.removeRecord(key, records.Replacing(record), e.nextVersion(), op.Expired)
		return true
	}
	return reader{from: e.batch.Reader, partition: &e.Partition, now: e.now, onExpired: removeExpired, spent: &e.spent}
}

// scheduleSweep notes that a sweep will find something at the time due.
func (e *evaluation) scheduleSweep(due int64) {
	if e.State.Sweep.Due == 0 || due < e.State.Sweep.Due {
		e.State.Sweep.Due = due
	}
}

func (e *evaluation) putRecord(key []byte, record records.Record, replaced records.Replaced) {
	records.Put(&e.batch.Writes, key, record)
	if record.Expires != 0 {
		item := records.Expiry{Key: key, Expires: record.Expires}
		if record.ExpiredBelow(&e.State.ExpiryThreshold, key) {
			item.Expires = 0
		}
		e.effects.Expiring = append(e.effects.Expiring, item)
		if e.level == level.First {
			e.scheduleSweep(record.Expires)
		}
	}
	size := &e.State.Size
	added := records.UserBytes(key, record.Value)
	size.Bytes += added
	switch replaced.ValueBytes {
	case records.NoRecord:
	case records.Unread:
		size.MaxExcess += added // until the size is next measured
	default:
		size.Bytes -= records.UserBytes(key, nil) + replaced.ValueBytes
	}
	e.caches.gaps.put(key)
	e.bufferChange(op.Stored, key, record)
}

func (e *evaluation) removeRecord(key []byte, removed records.Replaced, version kv.Version, cause op.ChangeKind) {
	records.Delete(&e.batch.Writes, key, removed.Expiring)
	removedBytes := records.UserBytes(key, nil) + removed.ValueBytes
	e.State.Size.Bytes -= removedBytes
	e.effects.RemovedBytes += removedBytes
	e.State.LastRemoval = max(e.State.LastRemoval, version)
	e.caches.gaps.deletes++
	e.effects.Removed = true
	e.writeTombstone(key, records.Tombstone{Cause: cause, Version: version})
	e.bufferChange(cause, key, records.Record{Version: version})
}

// writeTombstone records a removal for watchers. If the partition keeps no tombstones now but
// once had a watcher, that watcher must learn that it cannot resume.
func (e *evaluation) writeTombstone(key []byte, tombstone records.Tombstone) {
	watch := &e.State.Watch
	switch {
	case watch.Mode != records.Unwatched:
		records.PutTombstone(&e.batch.Writes, key, tombstone)
		watch.OldestTombstone = replication.Earliest(watch.OldestTombstone, tombstone.Version)
		watch.NewestTombstone = max(watch.NewestTombstone, tombstone.Version)
	case watch.LastWatch != 0:
		watch.GCThreshold.Raise(tombstone.Version)
	}
}

// bufferChange gives the change buffer a copy of a change, if the partition is followed.
func (e *evaluation) bufferChange(kind op.ChangeKind, key []byte, record records.Record) {
	if e.State.Watch.Mode != records.Followed {
		e.effects.Unbuffered = e.State.Clock
		return
	}
	copied := slices.Concat(key, record.Value)
	key = copied[:len(key):len(key)]
	record.Value = copied[len(key):]
	e.effects.Changes = append(e.effects.Changes, op.Change{Kind: kind, Record: record.Public(key)})
}

// overBudget reports whether an operation must be left to another entry. A put without a condition
// never is, because it costs no more than its own size.
func (e *evaluation) overBudget(o *op.Op) bool {
	spent := e.spent.records >= entryRecords || e.spent.bytes >= entryBytes
	readsNothing := o.Kind == op.Put && o.Condition == op.Always
	return spent && !readsNothing && e.level != level.First
}

// restartSweep makes a pass that is under way begin again, because the range has changed.
func restartSweep(sweep *records.SweepState, now int64) {
	if len(sweep.Cursor) > 0 {
		*sweep = records.SweepState{Due: now}
	}
}
