package client

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// maxOffsets bounds what a client remembers of partitions' clocks. A client that needs more
// starts afresh.
const maxOffsets = 256

// clocks dates writes. A partition refuses a write that is dated too far from its own clock, and
// then says what its time is.
//
// Usually it is the client's clock that is wrong, and one offset suits all keys. But a partition
// whose leader once had a wrong clock can stay ahead of the others for long. With one offset, a client
// that writes to that partition and another in turn would be refused every time. So an offset
// holds from the key that was refused up to the next such key. That needs no lookup table, which a
// thin client lacks, and each further refusal brings an offset nearer to its partition's first key.
type clocks struct {
	// offsets is in order of key, and never changed in place. The first offset also holds below its key.
	offsets atomic.Pointer[[]offset]
	mu      sync.Mutex
}

// offset is how far the clock of a key's partition was last seen ahead of the client's.
type offset struct {
	key   []byte
	ahead int64
}

func offsetOrder(o offset, key []byte) int { return bytes.Compare(o.key, key) }

// now returns the time with which to date a write to key.
func (c *clocks) now(key []byte) int64 {
	offsets := c.offsets.Load()
	if offsets == nil {
		return time.Now().UnixNano()
	}
	i, found := slices.BinarySearchFunc(*offsets, key, offsetOrder)
	if !found {
		i = max(i-1, 0)
	}
	return time.Now().UnixNano() + (*offsets)[i].ahead
}

// set notes the time that the partition of key has just given.
func (c *clocks) set(key []byte, now int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var offsets []offset
	if known := c.offsets.Load(); known != nil && len(*known) < maxOffsets {
		offsets = slices.Clone(*known)
	}
	learned := offset{key: bytes.Clone(key), ahead: now - time.Now().UnixNano()}
	if i, found := slices.BinarySearchFunc(offsets, key, offsetOrder); found {
		offsets[i] = learned
	} else {
		offsets = slices.Insert(offsets, i, learned)
	}
	c.offsets.Store(&offsets)
}
