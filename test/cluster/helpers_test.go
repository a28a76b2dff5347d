package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func keys(texts ...string) [][]byte {
	all := make([][]byte, len(texts))
	for i, text := range texts {
		all[i] = []byte(text)
	}
	return all
}

func put(c *cluster.Cluster, s *client.Schema, key, value string, opts ...client.WriteOption) kv.Version {
	c.T.Helper()
	version, err := s.Put(c.Context(), []byte(key), []byte(value), opts...)
	c.Must(err)
	return version
}

func wantValue(c *cluster.Cluster, s *client.Schema, key, want string) kv.Record {
	c.T.Helper()
	record, err := s.Get(c.Context(), []byte(key))
	if err != nil || string(record.Value) != want {
		c.T.Fatalf("%q is %.40q (%v), want %.40q", key, record.Value, err, want)
	}
	return record
}

func wantMissing(c *cluster.Cluster, s *client.Schema, key string) {
	c.T.Helper()
	_, err := s.Get(c.Context(), []byte(key))
	wantError(c, err, kv.ErrNotFound)
}

func wantError(c *cluster.Cluster, err, want error) {
	c.T.Helper()
	if !errors.Is(err, want) {
		c.T.Fatalf("the error is %v, want %v", err, want)
	}
}

func scan(c *cluster.Cluster, s *client.Schema, r kv.Range, opts ...client.ScanOption) []kv.Record {
	c.T.Helper()
	var records []kv.Record
	for record, err := range s.Scan(c.Context(), r, opts...) {
		c.Must(err)
		records = append(records, record)
	}
	return records
}

// fill stores count records of random bytes, which do not compress, under
// prefix and a number.
func fill(c *cluster.Cluster, s *client.Schema, prefix string, count, valueBytes int) []kv.Pair {
	c.T.Helper()
	random := rand.NewChaCha8([32]byte{byte(count), byte(len(prefix))})
	pairs := make([]kv.Pair, count)
	for i := range pairs {
		pairs[i] = kv.Pair{Key: fmt.Appendf(nil, "%s%06d", prefix, i), Value: make([]byte, valueBytes)}
		_, _ = random.Read(pairs[i].Value)
	}
	_, err := s.PutMany(c.Context(), pairs)
	c.Must(err)
	return pairs
}

func wantPairs(c *cluster.Cluster, s *client.Schema, r kv.Range, want []kv.Pair) {
	c.T.Helper()
	got := scan(c, s, r)
	if len(got) != len(want) {
		c.T.Fatalf("a scan gives %d records, want %d", len(got), len(want))
	}
	for i, record := range got {
		if string(record.Key) != string(want[i].Key) || string(record.Value) != string(want[i].Value) {
			c.T.Fatalf("record %d is %q, want %q with its value", i, record.Key, want[i].Key)
		}
	}
}

// counters is a load of callers that each increment their own key, and so see
// at once if a write is lost or applied twice.
type counters struct {
	c       *cluster.Cluster
	stopped atomic.Bool
	running sync.WaitGroup

	mu      sync.Mutex
	longest time.Duration
	done    int
}

func startCounters(c *cluster.Cluster, s *client.Schema, keys ...string) *counters {
	load := &counters{c: c}
	for _, key := range keys {
		load.running.Go(func() {
			for want := int64(1); !load.stopped.Load(); want++ {
				start := time.Now()
				ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
				got, err := s.Incr(ctx, []byte(key), 1)
				cancel()
				if c.T.Failed() {
					return
				}
				if err != nil || got != want {
					c.T.Errorf("increment %d of %q gave %d, %v", want, key, got, err)
					return
				}
				load.mu.Lock()
				load.longest, load.done = max(load.longest, time.Since(start)), load.done+1
				load.mu.Unlock()
				time.Sleep(40 * time.Millisecond)
			}
		})
	}
	return load
}

// stop returns the longest that any increment took.
func (load *counters) stop() time.Duration {
	load.stopped.Store(true)
	load.running.Wait()
	if load.done == 0 {
		load.c.T.Error("the load made no progress")
	}
	return load.longest
}
