package vnode

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
)

const (
	// A checkpoint keeps the engine from freeing what has been overwritten since,
	// so there are few, and they go soon.
	maxCheckpoints     = 64
	checkpointLifetime = 30 * time.Second
	// checkpointWait is how long a replica may take to reach a checkpoint's entry.
	checkpointWait = 3 * time.Second
	checkpointPoll = 2 * time.Millisecond
)

// Checkpoint names the state of a partition at an op.Checkpoint, and is the data of its result.
type Checkpoint = fsm.Checkpoint

// Digest sums up a replica at a checkpoint. Equal replicas have equal digests.
type Digest struct {
	Records int
	// Data covers the records, and State all else that is replicated.
	Data, State [sha256.Size]byte
}

// checkpoints keeps replicas' snapshots until their digests are asked for. A digest takes too long
// to be made while an entry is applied.
type checkpoints struct {
	mu     sync.Mutex
	kept   map[checkpointID]keptCheckpoint
	closed bool
}

type checkpointID struct {
	log   lut.LogID
	entry uint64
}

type keptCheckpoint struct {
	snapshot *replication.Snapshot
	since    time.Time
}

// keep takes over a snapshot.
func (c *checkpoints) keep(snapshot *replication.Snapshot) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || len(c.kept) >= maxCheckpoints {
		snapshot.Data.Close()
		return
	}
	if c.kept == nil {
		c.kept = map[checkpointID]keptCheckpoint{}
	}
	c.kept[checkpointID{snapshot.Descriptor.Log, snapshot.Applied.Index}] = keptCheckpoint{snapshot, time.Now()}
}

// take returns a snapshot for the caller to close, or nil.
func (c *checkpoints) take(id checkpointID) *replication.Snapshot {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept := c.kept[id]
	delete(c.kept, id)
	return kept.snapshot
}

// await is take for a replica that may have yet to reach the checkpoint.
func (c *checkpoints) await(ctx context.Context, at Checkpoint) *replication.Snapshot {
	for start := time.Now(); ; {
		if snapshot := c.take(checkpointID{at.Descriptor.Log, at.Index}); snapshot != nil {
			return snapshot
		}
		if time.Since(start) > checkpointWait || !pace.Sleep(ctx, checkpointPoll) {
			return nil
		}
	}
}

// dropOld drops the snapshots that nobody has asked for.
func (c *checkpoints) dropOld() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for id, kept := range c.kept {
		if time.Since(kept.since) > checkpointLifetime {
			kept.snapshot.Data.Close()
			delete(c.kept, id)
		}
	}
}

// close drops all snapshots, and keeps no more.
func (c *checkpoints) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, kept := range c.kept {
		kept.snapshot.Data.Close()
	}
	c.kept = nil
	c.closed = true
}

// digestOf sums up a snapshot. An error other than the context's is a local fault.
func digestOf(ctx context.Context, snapshot *replication.Snapshot) (digest Digest, err error) {
	data := sha256.New()
	digest.Records, err = hashSpan(ctx, data, snapshot.Data.Reader, snapshot.Spans[0])
	if err != nil {
		return Digest{}, err
	}
	state := sha256.New()
	state.Write(codec.Marshal(snapshot.Descriptor))
	state.Write(snapshot.State)
	for _, span := range snapshot.Spans[1:] {
		if _, err := hashSpan(ctx, state, snapshot.Data.Reader, span); err != nil {
			return Digest{}, err
		}
	}
	data.Sum(digest.Data[:0])
	state.Sum(digest.State[:0])
	return digest, nil
}

func hashSpan(ctx context.Context, sum hash.Hash, from store.Reader, span store.Span) (keys int, err error) {
	var lengths [8]byte
	err = from.Ascend(span, func(key, value []byte) (bool, error) {
		keys++
		binary.BigEndian.PutUint32(lengths[:4], uint32(len(key)))
		binary.BigEndian.PutUint32(lengths[4:], uint32(len(value)))
		sum.Write(lengths[:])
		sum.Write(key)
		sum.Write(value)
		return true, ctx.Err()
	})
	return keys, err
}
