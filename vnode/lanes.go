package vnode

import (
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/op"
)

// cacheBytesPerLane sizes a laneCache by the engine's cache, of which it then
// takes about a twentieth.
const cacheBytesPerLane = 1 << 10

// laneCache spares most writes the read of their lane's last receipt, which costs
// more than writing the record. It holds what is stored and nothing else, so what
// it has forgotten changes no result. All of a host's vnodes share its slots.
type laneCache struct {
	slots  []laneSlot
	epochs atomic.Uint64
}

type laneSlot struct {
	mu       sync.Mutex
	epoch    uint64
	lane     op.RequestSlot
	sequence uint64
	stamp    int64
	born     int64
}

func newLaneCache(cacheBytes int64) *laneCache {
	return &laneCache{slots: make([]laneSlot, min(max(cacheBytes/cacheBytesPerLane, 1), 1<<20))}
}

// lanes is one vnode's view of a laneCache.
type lanes struct {
	cache *laneCache
	epoch uint64
}

// forget must be called whenever receipts change other than by a write in their lane.
func (l *lanes) forget() { l.epoch = l.cache.epochs.Add(1) }

func (l *lanes) slot(lane op.RequestSlot) *laneSlot {
	const scatter = 0x9e3779b97f4a7c15
	return &l.cache.slots[(binary.LittleEndian.Uint64(lane[:])+l.epoch*scatter)%uint64(len(l.cache.slots))]
}

// before returns the lane's last receipt, without its result, if that is known to
// be of an earlier write than id.
func (l *lanes) before(id op.WriteID) (receipt, bool) {
	s := l.slot(id.Slot)
	s.mu.Lock()
	defer s.mu.Unlock()
	return receipt{sequence: s.sequence, stamp: s.stamp, born: s.born}, s.epoch == l.epoch && s.lane == id.Slot && s.sequence < id.Sequence
}

// note takes a receipt that is being stored. That of a single write is filed
// elsewhere, and so is not the lane's.
func (l *lanes) note(lane op.RequestSlot, r *receipt) {
	if r.sequence == 0 {
		return
	}
	s := l.slot(lane)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch, s.lane, s.sequence = l.epoch, lane, r.sequence
	s.stamp, s.born = r.stamp, r.born
}
