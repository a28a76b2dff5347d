package expiry

import (
	"bytes"
	"math"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Never is the time at which a summary without items is due.
const Never = math.MaxInt64

const (
	// A block that is read is cut after blockItems items, or blockKeyBytes of keys.
	blockItems    = 256
	blockKeyBytes = 256 << 10
	// crowdedItems is the size at which a block is read and cut although nothing in it has expired.
	// Otherwise the first key to expire after a load would wait for a read of all that was loaded.
	crowdedItems = 4 * blockItems
)

// Summary divides a partition's keys into blocks, and knows when each block must be read.
//
// The invariant is that no item of the stored index expires before its block's earliest time. A
// write is noted after it has been committed, and a block forgets its time before it is read. So
// each item is seen by the read, or noted after the block has forgotten, or both. A removal is not
// noted, and only makes a block due for nothing.
//
// A record that the partition's expiry threshold covers is due at once, whatever its time. Reads miss
// it already, and a wrong clock may have left the threshold far ahead of this host's clock.
//
// Any goroutine may call Note and NoteThreshold. Only one at a time may call the other methods.
type Summary struct {
	end []byte
	// next is the block at which the pass goes on.
	next int

	mu sync.Mutex
	// blocks is in the order of keys. A block ends where the next begins.
	blocks    []block
	threshold records.Threshold
}

type block struct {
	start    []byte
	earliest int64
	// items counts an item again for each write since the block was read.
	items int
}

func (b *block) due() int64 {
	if b.items >= crowdedItems {
		return 0
	}
	return b.earliest
}

// NewSummary returns the summary of a range about which nothing is known. It is due at once.
func NewSummary(keys kv.Range, threshold records.Threshold) *Summary {
	return &Summary{end: keys.End, blocks: []block{{start: keys.Start}}, threshold: threshold}
}

// Note takes items that have been stored. It returns when the first of their blocks is due.
func (s *Summary) Note(items []records.Expiry) (due int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	due = Never
	for _, item := range items {
		i, exact := slices.BinarySearchFunc(s.blocks, item.Key, func(b block, key []byte) int { return bytes.Compare(b.start, key) })
		if !exact {
			i--
		}
		b := &s.blocks[i]
		b.earliest = min(b.earliest, item.Expires)
		b.items++
		due = min(due, b.due())
	}
	return due
}

// NoteThreshold takes the expiry threshold, which has been raised to a time. That makes the summary
// due at once.
func (s *Summary) NoteThreshold(threshold records.Threshold, raisedTo int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.threshold = threshold
	for i := range s.blocks {
		// The next block may have forgotten its time, and be read by the old threshold.
		if s.blocks[i].earliest <= raisedTo || i == s.next {
			s.blocks[i].earliest = 0
		}
	}
}

// Due returns when the first block is due.
func (s *Summary) Due() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	due := int64(Never)
	for i := range s.blocks {
		due = min(due, s.blocks[i].due())
	}
	return due
}

// ReadNext reads the next block that is due, in a pass over the keys, and returns those of its keys
// that have expired by now. The block stays due until a later pass finds them gone. At the end of
// the pass ReadNext returns false, and the next call begins another pass.
func (s *Summary) ReadNext(from store.Reader, now int64) (expired [][]byte, more bool, err error) {
	before, keys, found := s.forgetNextDue(now)
	if !found {
		return nil, false, nil
	}
	threshold := s.currentThreshold()
	read := block{earliest: Never}
	var cut []byte
	var maybeCovered [][]byte
	keyBytes := 0
	err = records.AscendExpiries(from, keys, func(item records.Expiry) bool {
		if read.items == blockItems || keyBytes >= blockKeyBytes {
			cut = bytes.Clone(item.Key)
			return false
		}
		read.items++
		read.earliest = min(read.earliest, item.Expires)
		keyBytes += len(item.Key)
		if item.Expires <= now {
			expired = append(expired, bytes.Clone(item.Key))
		} else if kv.Version(item.Expires) <= threshold.At(item.Key) {
			maybeCovered = append(maybeCovered, bytes.Clone(item.Key))
		}
		return true
	})
	if err != nil {
		return nil, false, err
	}
	covered, err := coveredKeys(from, &threshold, maybeCovered)
	if len(covered) > 0 {
		read.earliest = 0
	}
	s.learn(before, read, cut)
	return append(expired, covered...), true, err
}

func (s *Summary) currentThreshold() records.Threshold {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.threshold
}

// coveredKeys returns those of keys whose records the threshold covers. That depends on a record's
// version, which the index of expiries does not have.
func coveredKeys(from store.Reader, threshold *records.Threshold, keys [][]byte) (covered [][]byte, err error) {
	for _, key := range keys {
		err := records.Visit(from, key, func(record records.Record) {
			if record.ExpiredBelow(threshold, key) {
				covered = append(covered, key)
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return covered, nil
}

// forgetNextDue moves the pass to the next block that is due, and resets that block. It returns the
// block as it was, and its keys.
func (s *Summary) forgetNextDue(now int64) (before block, keys kv.Range, found bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.next < len(s.blocks) && s.blocks[s.next].due() > now {
		s.next++
	}
	if s.next == len(s.blocks) {
		s.next = 0
		s.joinEmptyBlocks()
		return block{}, kv.Range{}, false
	}
	before = s.blocks[s.next]
	s.blocks[s.next] = block{start: before.start, earliest: Never}
	keys = kv.Range{Start: before.start, End: s.end}
	if s.next+1 < len(s.blocks) {
		keys.End = s.blocks[s.next+1].start
	}
	return before, keys, true
}

// learn adds what a read has found to what has been noted meanwhile. If the read has stopped at a
// cut, the rest becomes a block of its own, of which no more is known than before.
func (s *Summary) learn(before, read block, cut []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &s.blocks[s.next]
	noted := *b
	b.earliest = min(noted.earliest, read.earliest)
	b.items += read.items
	s.next++
	if cut != nil {
		rest := block{
			start:    cut,
			earliest: min(noted.earliest, before.earliest),
			items:    noted.items + max(before.items-read.items, 1),
		}
		s.blocks = slices.Insert(s.blocks, s.next, rest)
	}
}

// joinEmptyBlocks leaves one block for each run of empty blocks. That block is not joined to a
// neighbour with items, whose reads would then have to step over all the deleted keys.
func (s *Summary) joinEmptyBlocks() {
	s.blocks = slices.CompactFunc(s.blocks, func(a, b block) bool { return a.items == 0 && b.items == 0 })
}
