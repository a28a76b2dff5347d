package store

import (
	"bytes"
	"container/list"
	"hash/maphash"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	rowCacheShards = 64
	// rowOverheadBytes is about what a row takes besides its key and value.
	rowOverheadBytes = 160
	// A row may take this part of its shard at most.
	largestRowDivisor = 16
	// A shard that is full takes one in so many of the rows that it is offered. If far more is read
	// than fits, to copy every row in would cost more than the few hits save.
	fullAdmissionInterval = 8
)

// shardSet has a bit for each shard of a rowCache.
type shardSet uint64

const allShards = ^shardSet(0)

// rowCache keeps the values of single keys, as a lookup in Pebble searches the memtables and every
// level even when all their blocks are cached. It is safe for concurrent use.
//
// Invariant: a row in the cache is what Pebble has for its key, at every moment. So the cache changes no
// answer, and a commit stays atomic to every reader.
//
//   - A commit removes its keys before it begins, and until it has ended their shards take no row.
//   - A reader offers the value that it has read from Pebble. The shard takes it only if no commit to
//     the shard has been under way since before that read.
//
// To remove the keys after the commit would be simpler, but a reader could then see one key of a
// commit from Pebble, and afterwards an older value of another key from the cache.
type rowCache struct {
	seed       maphash.Seed
	shardBytes int
	shards     [rowCacheShards]rowShard
}

type rowShard struct {
	// commits counts the commits to the shard that are under way.
	commits atomic.Int32

	mu sync.Mutex
	// changes rises whenever a commit begins to change a key of the shard.
	changes uint64
	byHash  map[uint64]*row
	// queue has the rows in the order in which eviction looks at them.
	queue  list.List
	bytes  int
	offers int
}

type row struct {
	hash uint64
	// key and value never change, so a reader may keep them after the row is removed.
	key, value []byte
	place      *list.Element
	// used spares the row one eviction.
	used bool
}

func (r *row) size() int { return len(r.key) + len(r.value) + rowOverheadBytes }

// rowMiss is a lookup that has found nothing, as offer needs it.
type rowMiss struct {
	hash    uint64
	changes uint64
	// duringCommit says that a commit to the shard was under way.
	duringCommit bool
}

func newRowCache(capBytes int64) *rowCache {
	return &rowCache{seed: maphash.MakeSeed(), shardBytes: int(capBytes / rowCacheShards)}
}

func (c *rowCache) get(key []byte) (value []byte, miss rowMiss, found bool) {
	hash := maphash.Bytes(c.seed, key)
	shard := &c.shards[hash%rowCacheShards]
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if r := shard.byHash[hash]; r != nil && bytes.Equal(r.key, key) {
		r.used = true
		return r.value, rowMiss{}, true
	}
	return nil, rowMiss{hash: hash, changes: shard.changes, duringCommit: shard.commits.Load() > 0}, false
}

// offer takes the value that Pebble has had for a key after a miss. It copies what it keeps.
func (c *rowCache) offer(miss rowMiss, key, value []byte) {
	size := len(key) + len(value) + rowOverheadBytes
	if miss.duringCommit || size > c.shardBytes/largestRowDivisor {
		return
	}
	shard := &c.shards[miss.hash%rowCacheShards]
	shard.mu.Lock()
	defer shard.mu.Unlock()
	shard.offers++
	full := shard.bytes+size > c.shardBytes
	if shard.changes != miss.changes || full && shard.offers%fullAdmissionInterval != 0 {
		return
	}
	shard.remove(miss.hash)
	for shard.bytes+size > c.shardBytes {
		shard.evictOrSpareOldest()
	}
	joined := slices.Concat(key, value)
	shard.add(&row{hash: miss.hash, key: joined[:len(key)], value: joined[len(key):]})
}

func (s *rowShard) add(r *row) {
	if s.byHash == nil {
		s.byHash = map[uint64]*row{}
	}
	s.byHash[r.hash] = r
	r.place = s.queue.PushBack(r)
	s.bytes += r.size()
}

func (s *rowShard) remove(hash uint64) {
	if r := s.byHash[hash]; r != nil {
		delete(s.byHash, hash)
		s.queue.Remove(r.place)
		s.bytes -= r.size()
	}
}

func (s *rowShard) evictOrSpareOldest() {
	oldest, _ := s.queue.Front().Value.(*row)
	if oldest.used {
		oldest.used = false
		s.queue.MoveToBack(oldest.place)
	} else {
		s.remove(oldest.hash)
	}
}

// beginChange removes a key that a commit is about to change. held has the shards that the commit
// has closed so far. beginChange returns them with the key's, and endChanges must follow.
func (c *rowCache) beginChange(held shardSet, key []byte) shardSet {
	hash := maphash.Bytes(c.seed, key)
	index := hash % rowCacheShards
	shard := c.lockForChange(held, int(index))
	defer shard.mu.Unlock()
	shard.remove(hash)
	return held | 1<<index
}

// beginChangeOfAll is beginChange for a commit that may change any key.
func (c *rowCache) beginChangeOfAll(held shardSet) shardSet {
	for index := range c.shards {
		shard := c.lockForChange(held, index)
		shard.byHash = nil
		shard.queue.Init()
		shard.bytes = 0
		shard.mu.Unlock()
	}
	return allShards
}

func (c *rowCache) lockForChange(held shardSet, index int) *rowShard {
	shard := &c.shards[index]
	shard.mu.Lock()
	if held&(1<<index) == 0 {
		shard.commits.Add(1)
	}
	shard.changes++
	return shard
}

// endChanges is called once the commit has returned.
func (c *rowCache) endChanges(held shardSet) {
	for ; held != 0; held &= held - 1 {
		c.shards[bits.TrailingZeros64(uint64(held))].commits.Add(-1)
	}
}
