package fsm

import (
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// sweepCommand takes one step of a pass that frees the space of old deduplication records. At level 1
// the pass also removes the expired records, which later levels leave to expireCommand. The result has
// a Resume until the pass is over.
type sweepCommand struct{}

func (sweepCommand) apply(e *evaluation) (op.Result, error) {
	cursor := e.State.Sweep.Cursor
	if len(cursor) == 0 {
		e.State.Sweep.Due = 0 // The pass finds it anew, and so do the writes meanwhile.
	}
	var done work
	sweeper := records.Sweeper{
		Dedup: func(key records.DedupKey, record *records.DedupRecord) {
			done.add(1, len(key)+record.Result.Size())
			sweepDedupRecord(e, key, record)
		},
		Full: done.fillsStep,
	}
	if e.level == level.First {
		sweeper.Full = func() bool { return done.records == stepRecords }
		sweeper.Expiry = func(item records.Expiry) error {
			done.add(1, len(item.Key))
			return sweepExpiry(e, item.Key, item.Expires)
		}
	}
	next, err := records.Sweep(e.batch.Reader, e.Descriptor.Range, cursor, sweeper)
	e.State.Sweep.Cursor = next
	return op.Result{Resume: next}, err
}

// sweepExpiry looks at one item of the index of expiries. The item may be stale, so the record
// has the last word.
func sweepExpiry(e *evaluation, key []byte, expires int64) error {
	if expires > e.now {
		e.scheduleSweep(expires)
		return nil
	}
	if e.Intents.Locked(key) {
		e.scheduleSweep(e.now)
		return nil
	}
	record, found, err := e.reader().live(key) // This removes the record if it has expired.
	if found && record.Expires != 0 {
		e.scheduleSweep(record.Expires)
	} else {
		records.DeleteExpiry(&e.batch.Writes, key)
	}
	return err
}
