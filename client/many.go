package client

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// What one call of GetMany or PutMany keeps in flight.
const (
	manyRequests = 128
	manyBytes    = 2 * kv.MaxValueBytes
)

// GetMany returns the records of keys in their order, with nil for a key that has none.
// With kv.Raft replication it is a transaction: a consistent snapshot, with a transaction's limits.
// With kv.Chain it is a causally consistent snapshot. With the other protocols it is many separate gets.
func (s *Schema) GetMany(ctx context.Context, keys [][]byte) ([]*kv.Record, error) {
	records := make([]*kv.Record, len(keys))
	var traits op.Traits
	err := s.client.inSchema(ctx, s.name, func(id lut.SchemaID, found op.Traits) error {
		traits = found
		if !traits.Causal {
			return nil
		}
		whole := make([][]byte, len(keys))
		for i, key := range keys {
			whole[i] = id.Key(key)
		}
		return s.causalSnapshot(ctx, traits, whole, records)
	})
	switch {
	case err != nil:
		return nil, err
	case traits.Causal:
		return records, nil
	case !traits.DataPlane:
		gets := make([]kv.Op, len(keys))
		for i, key := range keys {
			gets[i] = kv.Get(key)
		}
		result, err := s.Txn(ctx, kv.Txn{Then: gets})
		return result.Results, err
	}
	err = inParallel(len(keys), func(i int) error {
		record, err := s.Get(ctx, keys[i])
		if err == nil {
			records[i] = &record
		} else if !errors.Is(err, kv.ErrNotFound) {
			return err
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return records, nil
}

// PutMany stores many pairs at once, and returns their versions in order. Of
// pairs with the same key only the last is stored, and all get its version.
//
// It stores nothing if any pair is over a limit, but it is not atomic. If it
// fails after storing some, the error is kv.ErrOutcomeUnknown, and a version
// that is not zero marks a pair that is known to be stored.
func (s *Schema) PutMany(ctx context.Context, pairs []kv.Pair, opts ...WriteOption) ([]kv.Version, error) {
	last := make(map[string]int, len(pairs))
	for i, pair := range pairs {
		if err := kv.CheckKey(pair.Key); err != nil {
			return nil, err
		}
		if err := kv.CheckValueSize(int64(len(pair.Value))); err != nil {
			return nil, err
		}
		last[string(pair.Key)] = i
	}
	versions := make([]kv.Version, len(pairs))
	room := semaphore.NewWeighted(manyBytes)
	var maybeApplied atomic.Bool
	err := inParallel(len(pairs), func(i int) (err error) {
		key, value := pairs[i].Key, pairs[i].Value
		if last[string(key)] != i {
			return nil
		}
		if err := room.Acquire(ctx, int64(len(value))); err != nil {
			return giveUp(err, nil, false)
		}
		defer room.Release(int64(len(value)))
		versions[i], err = s.Put(ctx, key, value, opts...)
		if errors.Is(err, kv.ErrOutcomeUnknown) {
			maybeApplied.Store(true)
		}
		return err
	})
	for i, pair := range pairs {
		versions[i] = versions[last[string(pair.Key)]]
	}
	if err != nil && (maybeApplied.Load() || slices.Max(versions) != 0) {
		err = partlyDone("not every pair is known to be stored", err)
	}
	return versions, err
}

// inParallel runs work for 0 to count-1, and starts no more after a failure.
// It lets what has started finish, so that those outcomes are known.
func inParallel(count int, work func(i int) error) error {
	var next atomic.Int64
	var failure atomic.Pointer[error]
	var workers sync.WaitGroup
	for range min(count, manyRequests) {
		workers.Go(func() {
			for {
				i := int(next.Add(1)) - 1
				if i >= count || failure.Load() != nil {
					return
				}
				if err := work(i); err != nil {
					failure.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	workers.Wait()
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}
