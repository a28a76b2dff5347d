package ycsb

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/caracal-kv/caracal/kv"
)

// Store is what a benchmark drives. No method keeps its arguments.
type Store interface {
	// Get fails for a missing key.
	Get(ctx context.Context, key []byte) ([]byte, error)
	Put(ctx context.Context, key, value []byte) error
	// PutPair is one transaction, which fails unless both keys have records.
	PutPair(ctx context.Context, a, b kv.Pair) error
	// Scan visits in order at most limit records from start up to end.
	Scan(ctx context.Context, start, end []byte, limit int, visit func(key, value []byte)) error
}

// caller makes one operation at a time.
type caller struct {
	*Bench
	random          *rand.Rand
	key, end, value []byte
	other           kv.Pair
}

func (c *caller) do(ctx context.Context, w *Workload, kind Kind) error {
	switch kind {
	case Read:
		return c.read(ctx, c.choose(w))
	case Update:
		return c.write(ctx, c.choose(w))
	case Scan:
		return c.scan(ctx, c.choose(w))
	case Pair:
		return c.writePair(ctx, c.choose(w))
	case Insert:
		place := c.random.Uint64() | 1
		err := c.write(ctx, place)
		if err == nil {
			c.inserts.add(place)
		}
		return err
	default:
		place := c.choose(w)
		if err := c.read(ctx, place); err != nil {
			return err
		}
		return c.write(ctx, place)
	}
}

// choose returns the place of a record that exists.
func (c *caller) choose(w *Workload) uint64 {
	r := c.records
	if !c.config.Zipf && !w.latest {
		return c.random.Uint64N(r.count) * r.stride
	}
	rank := c.zipf().rank(c.random)
	if w.latest {
		if place, ok := c.inserts.latest(rank); ok {
			return place
		}
	}
	return scatter(rank, r.count) * r.stride
}

func (c *caller) read(ctx context.Context, place uint64) error {
	c.key = appendKey(c.key[:0], place)
	value, err := c.store.Get(ctx, c.key)
	if err != nil {
		return fmt.Errorf("reading key %q: %w", c.key, err)
	}
	_, err = c.records.check(c.key, value)
	return err
}

func (c *caller) draft(key, value []byte, place uint64) (_, _ []byte) {
	return appendKey(key[:0], place), c.records.appendValue(value[:0], place, c.random.Uint32N(noiseBytes))
}

func (c *caller) write(ctx context.Context, place uint64) error {
	c.key, c.value = c.draft(c.key, c.value, place)
	return c.store.Put(ctx, c.key, c.value)
}

func (c *caller) writePair(ctx context.Context, place uint64) error {
	r := c.records
	other := (place/r.stride + r.count/3 + 1 + c.random.Uint64N(max(r.count/3, 2)-1)) % r.count
	c.key, c.value = c.draft(c.key, c.value, place)
	c.other.Key, c.other.Value = c.draft(c.other.Key, c.other.Value, other*r.stride)
	return c.store.PutPair(ctx, kv.Pair{Key: c.key, Value: c.value}, c.other)
}

// scan names an end as well as a limit, as some stores count all the keys in a range.
func (c *caller) scan(ctx context.Context, place uint64) error {
	r := c.records
	limit := 1 + c.random.IntN(maxScanRecords)
	check := scanCheck{records: r, next: place / r.stride}
	end := uint64(math.MaxUint64)
	if after := check.next + uint64(limit); after < r.count {
		end = after * r.stride
	}
	c.key = appendKey(c.key[:0], place)
	c.end = appendKey(c.end[:0], end)
	if err := c.store.Scan(ctx, c.key, c.end, limit, check.visit); err != nil {
		return err
	}
	return check.end(limit)
}
