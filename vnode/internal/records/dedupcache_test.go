package records

import (
	"math/rand/v2"
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
)

func TestFewWritesMissTheCacheWithManyPartitions(t *testing.T) {
	const partitions, callers, defaultCacheBytes = 300, 256, 256 << 20
	cache := NewDedupCache(defaultCacheBytes)
	shares := make([]DedupCacheShare, partitions)
	for i := range shares {
		shares[i] = cache.Share()
	}
	random := rand.NewChaCha8([32]byte{})
	slots := make([]op.RequestSlot, callers)
	for i := range slots {
		_, _ = random.Read(slots[i][:])
	}

	misses := 0
	for pass := range uint64(2) {
		misses = 0
		for i := range shares {
			for j, slot := range slots {
				sequence := pass*partitions*callers + uint64(i*callers+j) + 1
				record, found := shares[i].Earlier(op.WriteID{Slot: slot, Sequence: sequence})
				if !found {
					misses++
				} else if record.Sequence != sequence-partitions*callers {
					t.Fatalf("write %d has found the record of write %d", sequence, record.Sequence)
				}
				shares[i].Add(slot, &DedupRecord{Sequence: sequence, KeptFrom: int64(sequence)})
			}
		}
	}
	if misses > partitions*callers/100 {
		t.Errorf("%d of %d writes have missed the cache", misses, partitions*callers)
	}
}
