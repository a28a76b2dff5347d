package records

import (
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/op"
)

const (
	// engineCacheBytesPerCell sizes a DedupCache by the engine's cache, of which it then
	// takes about a twentieth.
	engineCacheBytesPerCell = 1 << 10
	maxDedupCacheCells      = 1 << 20
)

// DedupCache spares most writes the read of their slot's deduplication record, which costs
// more than writing the user's record. It holds only what is stored, so a miss changes no
// result. It is direct-mapped, and all of a host's vnodes share it.
type DedupCache struct {
	cells       []dedupCacheCell
	generations atomic.Uint64
}

type dedupCacheCell struct {
	mu         sync.Mutex
	generation uint64
	slot       op.RequestSlot
	sequence   uint64
	keptFrom   int64
	firstTry   int64
}

// NewDedupCache returns a cache that suits an engine with a cache of so many bytes.
func NewDedupCache(engineCacheBytes int64) *DedupCache {
	cells := min(max(engineCacheBytes/engineCacheBytesPerCell, 1), maxDedupCacheCells)
	return &DedupCache{cells: make([]dedupCacheCell, cells)}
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

func (s *DedupCacheShare) cell(slot op.RequestSlot) *dedupCacheCell {
	const scatter = 0x9e3779b97f4a7c15
	hash := binary.LittleEndian.Uint64(slot[:]) + s.generation*scatter
	return &s.cache.cells[hash%uint64(len(s.cache.cells))]
}

// Earlier returns the record of id's slot, without its result, if the cache has it and it is
// of an earlier write than id. Only a retry needs the result.
func (s *DedupCacheShare) Earlier(id op.WriteID) (DedupRecord, bool) {
	cell := s.cell(id.Slot)
	cell.mu.Lock()
	defer cell.mu.Unlock()
	if cell.generation != s.generation || cell.slot != id.Slot || cell.sequence >= id.Sequence {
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
	cell := s.cell(slot)
	cell.mu.Lock()
	defer cell.mu.Unlock()
	cell.generation = s.generation
	cell.slot = slot
	cell.sequence = record.Sequence
	cell.keptFrom = record.KeptFrom
	cell.firstTry = record.FirstTry
}
