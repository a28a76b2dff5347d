package fsm

import (
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Deduplication makes a write take effect at most once, however often its client sends it.
//
// A client has one request slot for each write that it has open, and numbers the writes of a
// slot. A partition stores the result of each slot's last write, in the batch that makes the
// write. A retry finds its own number in that deduplication record, and gets the stored result.
// A try that finds a higher number is late: its client has gone on, and it is dropped.
//
// One record for each write would be simpler, but would double the keys in the engine. A slot's
// record is overwritten instead, so a client costs a partition only as many records as it has
// ever had writes open at once.
//
// Records cannot be kept for ever, and once a record is deleted, a late try would look new. So
// each write carries the time of its first try, and the partition keeps this invariant:
//
//	Dedup.Threshold is later than the first try of every write whose record has been deleted.
//
// A write whose first try is below the threshold is refused. A wrong clock can therefore get a
// write refused, but never applied twice. A client that is refused on its first try knows that
// nothing was applied, and dates the write anew.
//
// A slot's record is filed under the partition's first key. A split copies those records to the
// right half, because a retry may come to either half (deduptransfer.go). A write with an idempotency
// key has a slot of its own, and the sequence number zero. Its record is filed under the key that it
// writes, and simply follows that key.

var errSuperseded = kv.ErrOutcomeUnknown.Withf("the client has gone on to a later write")

// dedupWrite is a write with an id, and the record that its slot has.
type dedupWrite struct {
	id    op.WriteID
	key   records.DedupKey
	last  records.DedupRecord
	found bool
}

func lookUpWrite(e *evaluation, o *op.Op) (w dedupWrite, err error) {
	under := e.Descriptor.Range.Start
	if o.ID.Sequence == 0 {
		under = o.Key
	}
	w.id = o.ID
	w.key = records.NewDedupKey(under, o.ID.Slot)
	w.last, w.found = e.caches.dedup.Earlier(o.ID)
	if w.found {
		return w, nil
	}
	w.last, w.found, err = records.GetDedup(e.batch.Reader, w.key)
	merged := transferKey(&e.State, records.MoveAfterMerge)
	if err != nil || merged == nil || o.ID.Sequence == 0 {
		return w, err
	}
	unmoved, found, err := records.GetDedup(e.batch.Reader, records.NewDedupKey(merged, o.ID.Slot))
	if found {
		w.last = joinDedupRecords(w.last, unmoved)
		w.found = true
	}
	return w, err
}

// answer returns the result of a write that must not be evaluated.
func (w *dedupWrite) answer(e *evaluation) (result op.Result, answered bool) {
	// A write that is too old may have been applied already. One that is too far ahead would
	// leave a record that is never deleted.
	tooOld := w.id.FirstTry < e.State.Dedup.Threshold
	tooFarAhead := w.id.FirstTry > dedupTime(e)+int64(op.DedupWindow)
	switch {
	case w.found && w.last.Sequence == w.id.Sequence:
		e.logEvent("a retry got its stored result")
		return w.last.Result, true
	case w.found && w.last.Sequence > w.id.Sequence:
		e.logEvent("a try came after its client had gone on")
		return op.Failed(errSuperseded), true
	case tooOld || tooFarAhead:
		e.logEvent("a write was dated too far from the partition")
		return op.Result{Err: op.ErrBadStamp, Number: acceptableTime(e, tooOld)}, true
	default:
		return op.Result{}, false
	}
}

// acceptableTime returns the time with which a client should date a write that was refused for
// its date. From level 2 on (see internal/level), a write that is too old is told a time just safely above
// the threshold. The leader's own time may be wrong, and would then get into the threshold.
func acceptableTime(e *evaluation, tooOld bool) int64 {
	if e.level == level.First || !tooOld {
		return dedupTime(e)
	}
	return min(dedupTime(e), e.State.Dedup.Threshold+int64(op.DedupWindow/2))
}

// remember stores the write's result.
func (w *dedupWrite) remember(e *evaluation, result op.Result) {
	record := records.DedupRecord{
		Sequence: w.id.Sequence,
		FirstTry: max(w.last.FirstTry, w.id.FirstTry),
		KeptFrom: max(w.last.KeptFrom, w.id.FirstTry, dedupTime(e)),
		Result:   result,
	}
	if e.level == level.First {
		// Level 1 stores only one time. So a leader's wrong clock gets into the threshold,
		// and the partition then refuses writes that are dated rightly.
		record.FirstTry = record.KeptFrom
	}
	records.PutDedup(&e.batch.Writes, w.key, &record)
	splitKey := transferKey(&e.State, records.CopyBeforeSplit)
	if splitKey != nil && record.Sequence != 0 {
		records.PutDedup(&e.batch.Writes, records.NewDedupKey(splitKey, w.id.Slot), &record)
	}
	e.caches.dedup.Add(w.id.Slot, &record)
	e.scheduleSweep(dedupExpiry(e, &record))
}

// dedupTime returns the entry's time by the deduplication clock. That is the leader's wall time,
// plus an offset that keeps it at or above Dedup.Threshold.
func dedupTime(e *evaluation) int64 { return e.now + e.State.Dedup.Offset }

// dedupExpiry returns when, by the wall clock, a deduplication record may be deleted.
func dedupExpiry(e *evaluation, record *records.DedupRecord) int64 {
	return record.KeptFrom + int64(op.DedupWindow) - e.State.Dedup.Offset
}

// advanceDedupClock takes the wall time of an entry.
//
// The deduplication clock must stay at or above the threshold, or no write could be dated so that
// it is accepted. It must also keep moving, or no record would be deleted after a leader's clock
// had been years ahead.
//
// At level 1 the clock never goes back, so its offset keeps for good all that the leaders'
// clocks have ever stepped back. From level 2 on it is the wall clock, unless the
// threshold is ahead of that. Then it runs at half speed, until the wall clock has caught up.
func advanceDedupClock(s *records.DedupState, now int64, at level.Level) {
	elapsed := now - s.WallTime
	switch {
	case at == level.First:
		s.Offset += max(-elapsed, 0)
	case s.Threshold <= now:
		s.Offset = 0
	default:
		halfSpeed := s.WallTime + s.Offset + max(elapsed, 0)/2
		s.Offset = max(halfSpeed, s.Threshold) - now
	}
	s.WallTime = now
}

// sweepDedupRecord deletes a record whose time is over, and raises the threshold past it.
func sweepDedupRecord(e *evaluation, key records.DedupKey, record *records.DedupRecord) {
	if expiry := dedupExpiry(e, record); expiry > e.now {
		e.scheduleSweep(expiry)
		return
	}
	records.DeleteDedup(&e.batch.Writes, key)
	e.caches.dedup.Clear()
	e.State.Dedup.Threshold = max(e.State.Dedup.Threshold, record.FirstTry+1)
}
