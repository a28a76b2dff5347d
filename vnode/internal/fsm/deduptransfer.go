package fsm

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// The slots' deduplication records are filed under their partition's first key. So a split must
// copy them to the right half's first key, and a merge must move the right half's records to the
// left half's first key. A partition has a record for every slot of the last ten minutes, which can
// be millions. To transfer them in the entry that splits or merges, as level 1 does, stalls the
// partition for seconds.
//
// From level 2 on, each reconfiguration command transfers one step of the records, in the order of
// the slots, and users' writes go on between the steps. While records are left, the reply is
// Unfinished, and the plan sends another command. The transfer is part of the replicated state
// (records.DedupTransfer), so a new leader, a new manager or a Raft snapshot goes on from there.
//
// The invariant is that a try finds its slot's last write, in whichever partition has its key:
//
//   - The copy comes before the split. Meanwhile the partition is whole, and files each new write
//     under both keys. So when the copy has passed the last slot, both keys have every record, and
//     that same entry splits the partition.
//   - The move comes after the merge. Meanwhile a try looks under both keys, and takes the later
//     record. The partition neither splits, freezes nor merges until the move is over.
//
// A split that is abandoned leaves some copies behind. Each is the true result of a write, so it
// misleads no later transfer, and a sweep deletes it like any other record.

// transferStepRecords is fewer than other steps take, because each record is read in two places and
// written in up to two.
const transferStepRecords = 250

// beginDedupTransfer starts a transfer at the first slot.
func beginDedupTransfer(e *evaluation, kind records.DedupTransferKind, rightStart []byte) {
	e.State.Dedup.Transfer = &records.DedupTransfer{Kind: kind, RightStart: rightStart}
}

// transferKey returns the right half's first key if a transfer of that kind is under way, or nil.
func transferKey(state *records.State, kind records.DedupTransferKind) []byte {
	transfer := state.Dedup.Transfer
	if transfer == nil || transfer.Kind != kind {
		return nil
	}
	return transfer.RightStart
}

// advanceDedupTransfer takes the step that comes before a reconfiguration command. splitKey is
// nil unless the command would split the partition there. It reports whether the records are
// now where the command needs them.
func advanceDedupTransfer(e *evaluation, splitKey []byte) (ready bool, err error) {
	if transferKey(&e.State, records.MoveAfterMerge) != nil {
		err := stepDedupTransfer(e)
		if err != nil || e.State.Dedup.Transfer != nil {
			return false, err
		}
	}
	if splitKey == nil || e.State.InDataPlane() {
		e.State.Dedup.Transfer = nil // Any copy was for a split that has been abandoned.
		return true, nil
	}
	if !bytes.Equal(transferKey(&e.State, records.CopyBeforeSplit), splitKey) {
		beginDedupTransfer(e, records.CopyBeforeSplit, splitKey)
	}
	err = stepDedupTransfer(e)
	return e.State.Dedup.Transfer == nil, err
}

// stepDedupTransfer transfers the next records, and ends the transfer if none is left.
func stepDedupTransfer(e *evaluation) error {
	transfer := *e.State.Dedup.Transfer
	e.State.Dedup.Transfer = nil
	from, to := e.Descriptor.Range.Start, transfer.RightStart
	moves := transfer.Kind == records.MoveAfterMerge
	if moves {
		from, to = to, from
		restartSweep(&e.State.Sweep, e.now) // A record may move to where the pass has been.
	}
	var done work
	return records.AscendDedup(e.batch.Reader, from, transfer.Next, func(slot op.RequestSlot, record records.DedupRecord) (bool, error) {
		if e.level != level.First && (done.records == transferStepRecords || done.fillsStep()) {
			transfer.Next = slot
			e.State.Dedup.Transfer = &transfer
			return false, nil
		}
		done.add(1, len(from)+len(to)+record.Result.Size())
		if record.Sequence == 0 { // It follows the key that it has written.
			return true, nil
		}
		if moves {
			records.DeleteDedup(&e.batch.Writes, records.NewDedupKey(from, slot))
		}
		return true, mergeDedupRecord(e.batch, records.NewDedupKey(to, slot), record)
	})
}

// InheritDedupRecords files the slots' records of a surviving replica, which begins at one key,
// under the first key of a successor as well. It is no part of any log, and takes them all at once.
func InheritDedupRecords(batch *store.Batch, survivor *records.State, survivorStart, successorStart []byte) error {
	for _, from := range [][]byte{survivorStart, transferKey(survivor, records.MoveAfterMerge)} {
		if from == nil || bytes.Equal(from, successorStart) {
			continue
		}
		err := records.AscendDedup(batch.Reader, from, op.RequestSlot{}, func(slot op.RequestSlot, record records.DedupRecord) (bool, error) {
			if record.Sequence == 0 {
				return true, nil
			}
			return true, mergeDedupRecord(batch, records.NewDedupKey(successorStart, slot), record)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// mergeDedupRecord stores a record where its slot may have one already.
func mergeDedupRecord(batch *store.Batch, key records.DedupKey, record records.DedupRecord) error {
	existing, _, err := records.GetDedup(batch.Reader, key)
	if err != nil {
		return err
	}
	merged := joinDedupRecords(existing, record)
	records.PutDedup(&batch.Writes, key, &merged)
	return nil
}

// joinDedupRecords returns the later write of two records of one slot, with the later of each time.
func joinDedupRecords(a, b records.DedupRecord) records.DedupRecord {
	joined := b
	if a.Sequence > b.Sequence {
		joined = a
	}
	joined.FirstTry = max(a.FirstTry, b.FirstTry)
	joined.KeptFrom = max(a.KeptFrom, b.KeptFrom)
	return joined
}
