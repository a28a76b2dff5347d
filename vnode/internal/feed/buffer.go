package feed

import (
	"cmp"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

const (
	// What a change and a batch take in memory, besides keys and values.
	changeOverheadBytes = 160
	batchOverheadBytes  = 160
	// maxReplyBytes leaves room for the largest transaction.
	maxReplyBytes = kv.MaxTxnBytes + 2<<20
)

// Buffer is one replica's change buffer. A copy may be read while the original is added to.
type Buffer struct {
	// threshold is the version after which the buffer has every change.
	threshold records.Threshold
	batches   []*batch
}

func changeBytes(c *op.Change) int { return changeOverheadBytes + len(c.Key) + len(c.Value) }

// add takes the changes of one commit, to a partition that has keys and is then at clock.
func (b *Buffer) add(pool *Pool, keys kv.Range, changes []op.Change, clock kv.Version) {
	added := &batch{keys: keys, clock: clock, bytes: batchOverheadBytes, added: time.Now()}
	for i := range changes {
		added.bytes += changeBytes(&changes[i])
	}
	added.changes.Store(&changes)
	b.batches = append(b.batches, added)
	pool.add(added)
	b.dropEvicted(keys)
}

// dropEvicted drops the batches that the pool has evicted, in a partition that has keys.
func (b *Buffer) dropEvicted(keys kv.Range) {
	for len(b.batches) > 0 && b.batches[0].changes.Load() == nil {
		evicted := b.batches[0]
		covered := evicted.keys.Intersect(keys)
		if covered.Equal(keys) {
			b.threshold.Raise(evicted.clock)
		} else {
			b.threshold.RaiseOver(covered, evicted.clock)
		}
		b.batches = b.batches[1:]
	}
	if len(b.batches) == 0 {
		b.batches = nil
	}
}

// fork returns the buffer for the other half of a split.
func (b *Buffer) fork() Buffer {
	return Buffer{threshold: b.threshold, batches: slices.Clone(b.batches)}
}

// joinBuffers returns the buffer of two partitions that merge.
func joinBuffers(left *Buffer, leftKeys kv.Range, right *Buffer, rightKeys kv.Range) Buffer {
	var batches []*batch
	seen := map[*batch]bool{} // Both halves have the batches from before a split.
	for _, b := range slices.Concat(left.batches, right.batches) {
		if !seen[b] {
			seen[b] = true
			batches = append(batches, b)
		}
	}
	slices.SortStableFunc(batches, func(a, b *batch) int { return cmp.Compare(a.clock, b.clock) })
	threshold := records.JoinThresholds(&left.threshold, leftKeys, &right.threshold, rightKeys)
	return Buffer{threshold: threshold, batches: batches}
}

// read returns, in the order of their versions, the changes to keys after one version and up to
// another. It may stop early, between two versions, and returns the version that it has reached.
//
// maxBytes bounds the reply, and zero stands for the largest reply. If the next version alone is
// over a bound that the caller has set, read fails with op.ErrChangeTooLarge. If the buffer does not reach
// back far enough, it fails with op.ErrBehindBuffer.
func (b *Buffer) read(keys kv.Range, after, upTo kv.Version, maxBytes int) (changes []op.Change, reached kv.Version, failure *kv.Error) {
	found, complete := b.find(keys, after, upTo)
	if !complete {
		return nil, 0, op.ErrBehindBuffer
	}
	count := countFitting(found, cmp.Or(maxBytes, maxReplyBytes))
	switch {
	case count == len(found):
		reached = upTo
	case count > 0:
		reached = found[count].Version - 1
	case maxBytes != 0:
		return nil, 0, op.ErrChangeTooLarge
	default:
		return nil, 0, op.ErrBehindBuffer
	}
	changes = make([]op.Change, count)
	for i := range changes {
		changes[i] = *found[i]
		changes[i].Key = records.UserKey(found[i].Key)
	}
	return changes, reached, nil
}

// find returns all the changes that read is asked for, in order, or false if some may be missing.
func (b *Buffer) find(keys kv.Range, after, upTo kv.Version) (found []*op.Change, complete bool) {
	if after < b.threshold.Over(keys) {
		return nil, false
	}
	first, _ := slices.BinarySearchFunc(b.batches, after+1, func(b *batch, version kv.Version) int { return cmp.Compare(b.clock, version) })
	for _, batch := range b.batches[first:] {
		changes := batch.changes.Load()
		if changes == nil {
			if batch.keys.Overlaps(keys) {
				return nil, false
			}
			continue
		}
		for i := range *changes {
			change := &(*changes)[i]
			if after < change.Version && change.Version <= upTo && keys.Contains(change.Key) {
				found = append(found, change)
			}
		}
	}
	slices.SortStableFunc(found, func(a, b *op.Change) int { return cmp.Compare(a.Version, b.Version) })
	return found, true
}

// countFitting returns how many of the first changes make a reply of about a page. The changes of
// one version stay together.
func countFitting(changes []*op.Change, maxBytes int) (count int) {
	total := 0
	for i, change := range changes {
		total += changeBytes(change)
		if total > maxBytes || i == op.MaxPageRecords {
			break
		}
		lastOfVersion := i+1 == len(changes) || changes[i+1].Version != change.Version
		if !lastOfVersion {
			continue
		}
		count = i + 1
		if total >= op.MaxPageBytes {
			break
		}
	}
	return count
}
