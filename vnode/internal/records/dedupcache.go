package records

import (
	"encoding/binary"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/op"
)

const (
	// engineCacheBytesPerCell sizes a DedupCache by the engine's cache, of which it then
	// takes about a twentieth.
	engineCacheBytesPerCell = 1 << 10
	maxDedupCacheCells      = 1 << 20
	cellsPerSet             = 8
)

// DedupCache spares most writes the read of their slot's deduplication record, which costs
// more than writing the user's record. It holds only what is stored, so a miss changes no
// result. All of a host's vnodes share it.
//
// It is set-associative. A client's slots take turns, so two that had to share one cell would
// evict each other at every write, however empty the cache was.
type DedupCache struct {
	sets        []dedupCacheSet
	generations atomic.Uint64
}

type dedupCacheSet struct {
	mu sync.Mutex
	// tags has a part of each cell's hash, so that a lookup need read only one cell.
	tags  [cellsPerSet]uint32
	cells [cellsPerSet]dedupCacheCell
}

type dedupCacheCell struct {
	generation uint64
	slot       op.RequestSlot
	sequence   uint64
	keptFrom   int64
	firstTry   int64
}

// find returns nil if the set has no cell for a share's slot.
func (s *dedupCacheSet) find(tag uint32, generation uint64, slot op.RequestSlot) *dedupCacheCell {
	for i := range s.tags {
		cell := &s.cells[i]
		if s.tags[i] == tag && cell.generation == generation && cell.slot == slot {
			return cell
		}
	}
	return nil
}

// evict gives a tag the cell that was written the longest ago.
func (s *dedupCacheSet) evict(tag uint32) *dedupCacheCell {
	oldest := 0
	for i := range s.cells {
		if s.cells[i].keptFrom < s.cells[oldest].keptFrom {
			oldest = i
		}
	}
	s.tags[oldest] = tag
	return &s.cells[oldest]
}

// NewDedupCache returns a cache that suits an engine with a cache of so many bytes.
func NewDedupCache(engineCacheBytes int64) *DedupCache {
	cells := min(engineCacheBytes/engineCacheBytesPerCell, maxDedupCacheCells)
	return &DedupCache{sets: make([]dedupCacheSet, max(cells/cellsPerSet, 1))}
}

// Share returns an empty share of the cache, for one vnode.
func (c *DedupCache) Share() DedupCacheShare {
	return DedupCacheShare{cache: c, generation: c.generations.Add(1)}
}

// DedupCacheShare is one vnode's part of a DedupCache: the cells that have its generation.
type DedupCacheShare struct {
	cache      *DedupCache
	generation uint64
}

// Clear must be called whenever deduplication records change other than by a write in their slot.
func (s *DedupCacheShare) Clear() { *s = s.cache.Share() }

func (s *DedupCacheShare) locate(slot op.RequestSlot) (set *dedupCacheSet, tag uint32) {
	const scatter = 0x9e3779b97f4a7c15
	hash := (binary.LittleEndian.Uint64(slot[:]) + s.generation*scatter) * scatter
	index, _ := bits.Mul64(hash, uint64(len(s.cache.sets)))
	return &s.cache.sets[index], uint32(hash)
}

// Earlier returns the record of id's slot, without its result, if the cache has it and it is
// of an earlier write than id. Only a retry needs the result.
func (s *DedupCacheShare) Earlier(id op.WriteID) (DedupRecord, bool) {
	set, tag := s.locate(id.Slot)
	set.mu.Lock()
	defer set.mu.Unlock()
	cell := set.find(tag, s.generation, id.Slot)
	if cell == nil || cell.sequence >= id.Sequence {
		return DedupRecord{}, false
	}
	return DedupRecord{Sequence: cell.sequence, KeptFrom: cell.keptFrom, FirstTry: cell.firstTry}, true
}

// Add takes a record that is being stored. The record of a slot with only one write is not
// kept, because no later write will ask for it.
func (s *DedupCacheShare) Add(slot op.RequestSlot, record *DedupRecord) {
	if record.Sequence == 0 {
		return
	}
	set, tag := s.locate(slot)
	set.mu.Lock()
	defer set.mu.Unlock()
	cell := set.find(tag, s.generation, slot)
	if cell == nil {
		cell = set.evict(tag)
	}
	*cell = dedupCacheCell{
		generation: s.generation, slot: slot,
		sequence: record.Sequence, keptFrom: record.KeptFrom, firstTry: record.FirstTry,
	}
}
