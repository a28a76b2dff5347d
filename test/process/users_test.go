package process_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const (
	userWorkers = 16
	userBatch   = 64
)

// users is a set of records whose keys all start with "user", and a paced load
// on them. Each record has one worker, which so knows what a read must return.
type users struct {
	t          *testing.T
	schema     *client.Schema
	valueBytes int
	// writes counts the acknowledged overwrites of each record.
	writes []uint64

	operations atomic.Int64
	// slowest is each worker's longest operation.
	slowest [userWorkers]time.Duration
	stop    atomic.Bool
	running sync.WaitGroup
}

func userKey(i int) []byte { return fmt.Appendf(nil, "user%07d", i) }

// value differs from write to write, and does not compress.
func (u *users) value(i int, write uint64) []byte {
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], uint64(i))
	binary.BigEndian.PutUint64(seed[8:], write)
	value := make([]byte, u.valueBytes)
	_, _ = rand.NewChaCha8(seed).Read(value)
	return value
}

// storeUsers stores so many records in the default schema, in random order.
func storeUsers(t *testing.T, c *client.Client, count, valueBytes int) *users {
	t.Helper()
	u := &users{t: t, schema: c.Schema(kv.DefaultSchema), valueBytes: valueBytes, writes: make([]uint64, count)}
	for batch := range slices.Chunk(rand.Perm(count), userBatch) {
		pairs := make([]kv.Pair, len(batch))
		for j, i := range batch {
			pairs[j] = kv.Pair{Key: userKey(i), Value: u.value(i, 0)}
		}
		_, err := u.schema.PutMany(process.Context(t), pairs)
		check(t, err)
	}
	return u
}

func (u *users) bytes() int64 { return int64(len(u.writes) * (len(userKey(0)) + u.valueBytes)) }

// pace describes a load, which is even over the records from first up to end.
type pace struct {
	first, end int
	perSecond  int
	writeShare float64
}

// start begins a load. Any error fails the test.
func (u *users) start(p pace) {
	for worker := range userWorkers {
		u.running.Go(func() {
			tick := time.NewTicker(userWorkers * time.Second / time.Duration(p.perSecond))
			defer tick.Stop()
			for ; !u.stop.Load(); <-tick.C {
				i := p.first + rand.IntN((p.end-p.first)/userWorkers)*userWorkers + worker
				began := time.Now()
				if err := u.operate(i, rand.Float64() < p.writeShare); err != nil {
					if u.t.Context().Err() == nil {
						u.t.Errorf("%s, begun at %s: %v", userKey(i), began.Format("15:04:05.000"), err)
					}
					return
				}
				u.slowest[worker] = max(u.slowest[worker], time.Since(began))
				u.operations.Add(1)
			}
		})
	}
	u.t.Cleanup(u.running.Wait) // the end of the test's context stops them
}

func (u *users) operate(i int, write bool) error {
	ctx, cancel := context.WithTimeout(u.t.Context(), process.Patience)
	defer cancel()
	if write {
		if _, err := u.schema.Put(ctx, userKey(i), u.value(i, u.writes[i]+1)); err != nil {
			return fmt.Errorf("put: %w", err)
		}
		u.writes[i]++
		return nil
	}
	record, err := u.schema.Get(ctx, userKey(i))
	if err != nil {
		return fmt.Errorf("get: %w", err)
	}
	if !bytes.Equal(record.Value, u.value(i, u.writes[i])) {
		return fmt.Errorf("get did not return write %d, the last that was acknowledged", u.writes[i])
	}
	return nil
}

// waitForProgress returns once the load has done some more operations.
func (u *users) waitForProgress() {
	u.t.Helper()
	goal := u.operations.Load() + 10*userWorkers
	process.Eventually(u.t, func() error {
		if done := u.operations.Load(); done < goal {
			return fmt.Errorf("the load is stuck at %d operations", done)
		}
		return nil
	})
}

// finish stops the load, and checks that the schema holds exactly the last
// acknowledged value of each record.
func (u *users) finish() {
	u.t.Helper()
	u.stop.Store(true)
	u.running.Wait()
	u.t.Logf("the load did %d operations, the slowest in %v", u.operations.Load(), slices.Max(u.slowest[:]).Round(time.Millisecond))
	want := make([]kv.Pair, len(u.writes))
	for i, write := range u.writes {
		want[i] = kv.Pair{Key: userKey(i), Value: u.value(i, write)}
	}
	wantScan(u.t, u.schema, want)
}
