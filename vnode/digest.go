package vnode

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// A checkpoint keeps the engine from freeing what has been overwritten since,
	// so there are few, and they go soon.
	maxCheckpoints = 64
	checkpointLife = 30 * time.Second
	// checkpointWait is how long a replica may take to reach the entry.
	checkpointWait = 3 * time.Second
	checkpointPoll = 2 * time.Millisecond
)

// Checkpoint names the state of a partition at an op.Checkpoint, and is the data
// of its result.
type Checkpoint struct {
	Descriptor lut.Descriptor
	Index      uint64
}

// Digest sums up a replica at a checkpoint. Those of equal replicas are equal.
type Digest struct {
	Records int
	// Data covers the records, and State all else that is replicated.
	Data, State [sha256.Size]byte
}

type checkpointName struct {
	log   lut.LogID
	index uint64
}

// checkpoints holds images until they are asked for. Summing one up takes too
// long to be done while an entry is applied.
type checkpoints struct {
	mu     sync.Mutex
	images map[checkpointName]keptImage
	closed bool
}

type keptImage struct {
	*replication.Snapshot
	since time.Time
}

func (c *checkpoints) keep(m *machine) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.images == nil {
		c.images = map[checkpointName]keptImage{}
	}
	if !c.closed && len(c.images) < maxCheckpoints {
		c.images[checkpointName{m.Descriptor().Log, m.state.applied.Index}] = keptImage{m.Capture(), time.Now()}
	}
}

func (c *checkpoints) take(name checkpointName) *replication.Snapshot {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept := c.images[name]
	delete(c.images, name)
	return kept.Snapshot
}

// expire drops the images that nobody has asked for, or all for good.
func (c *checkpoints) expire(closing bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = c.closed || closing
	maps.DeleteFunc(c.images, func(_ checkpointName, kept keptImage) bool {
		gone := closing || time.Since(kept.since) > checkpointLife
		if gone {
			kept.Data.Close()
		}
		return gone
	})
}

// Digest returns the digest of this host's replica at a checkpoint, once.
func (s *Set) Digest(ctx context.Context, at Checkpoint) (Digest, error) {
	name := checkpointName{at.Descriptor.Log, at.Index}
	image := s.checkpoints.take(name)
	for start := time.Now(); image == nil; image = s.checkpoints.take(name) {
		if time.Since(start) > checkpointWait || !pace.Sleep(ctx, checkpointPoll) {
			return Digest{}, kv.ErrUnavailable.Withf("its replica is behind")
		}
	}
	defer image.Data.Close()
	var digest Digest
	data, state := sha256.New(), sha256.New()
	state.Write(codec.Marshal(image.Descriptor))
	state.Write(image.State)
	for i, span := range image.Spans {
		sum := state
		if i == 0 {
			sum = data
		}
		var lengths [8]byte
		err := image.Data.Ascend(span, func(key, value []byte) (bool, error) {
			if i == 0 {
				digest.Records++
			}
			binary.BigEndian.PutUint64(lengths[:], uint64(len(key))<<32|uint64(len(value)))
			sum.Write(lengths[:])
			sum.Write(key)
			sum.Write(value)
			return true, ctx.Err()
		})
		if ctx.Err() != nil {
			return Digest{}, kv.ErrUnavailable.Withf("it ran out of time")
		}
		if err != nil {
			return Digest{}, s.fault(err)
		}
	}
	data.Sum(digest.Data[:0])
	state.Sum(digest.State[:0])
	return digest, nil
}
