package process_test

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const (
	loadWriters    = 24
	loadPartitions = 6
)

// load is many writers at work on every partition of a schema.
type load struct {
	t       testing.TB
	schema  *client.Schema
	writers [loadWriters]writer
	stop    atomic.Bool
	running sync.WaitGroup
}

// A writer repeats a round: it puts a new key, then increments the counter of
// its partition, which it shares with other writers.
type writer struct {
	rounds atomic.Int64
	// pause is the longest that a write has taken, in nanoseconds.
	pause   atomic.Int64
	failure atomic.Pointer[error]
}

func partitionOf(writer int) string { return strconv.Itoa(writer % loadPartitions) }

func counterKey(writer int) string { return partitionOf(writer) + "/counter" }

func roundKey(writer int, round int64) string {
	return fmt.Sprintf("%s/%d/%d", partitionOf(writer), writer, round)
}

func startLoad(t testing.TB, cluster *process.Cluster) *load {
	t.Helper()
	spec := kv.SchemaSpec{Name: "load"}
	for i := 1; i < loadPartitions; i++ {
		spec.SplitAt = append(spec.SplitAt, []byte(partitionOf(i)))
	}
	c := cluster.Dial()
	check(t, c.CreateSchema(process.Context(t), spec))
	l := &load{t: t, schema: c.Schema(spec.Name)}
	for i := range l.writers {
		l.running.Go(func() {
			for w := &l.writers[i]; !l.stop.Load(); w.rounds.Add(1) {
				if err := l.round(i); err != nil {
					w.failure.Store(&err)
					return
				}
			}
		})
	}
	t.Cleanup(l.running.Wait) // the end of the test's context stops them
	l.waitForProgress()
	return l
}

func (l *load) round(i int) error {
	ctx, cancel := context.WithTimeout(l.t.Context(), process.Patience)
	defer cancel()
	w := &l.writers[i]
	key := []byte(roundKey(i, w.rounds.Load()))
	began := time.Now()
	// The condition fails if a retry is ever applied as a write of its own.
	if _, err := l.schema.Put(ctx, key, key, client.IfAbsent()); err != nil {
		return fmt.Errorf("put %s: %w", key, err)
	}
	between := time.Now()
	if _, err := l.schema.Incr(ctx, []byte(counterKey(i)), 1); err != nil {
		return fmt.Errorf("incr %s: %w", counterKey(i), err)
	}
	w.pause.Store(max(w.pause.Load(), int64(between.Sub(began)), int64(time.Since(between))))
	return nil
}

// waitForProgress returns once every writer has done some more whole rounds.
func (l *load) waitForProgress() {
	l.t.Helper()
	var goals [loadWriters]int64
	for i := range goals {
		goals[i] = l.writers[i].rounds.Load() + 20
	}
	process.Eventually(l.t, func() error {
		l.wantNoFailure()
		for i, goal := range goals {
			if l.writers[i].rounds.Load() < goal {
				return fmt.Errorf("writer %d is stuck", i)
			}
		}
		return nil
	})
}

func (l *load) wantNoFailure() {
	l.t.Helper()
	for i := range l.writers {
		if failure := l.writers[i].failure.Load(); failure != nil {
			l.t.Fatalf("writer %d: %v", i, *failure)
		}
	}
}

// takePause returns the longest pause of any writer since it was last called.
func (l *load) takePause() (longest time.Duration) {
	for i := range l.writers {
		longest = max(longest, time.Duration(l.writers[i].pause.Swap(0)))
	}
	return longest
}

// finish stops the writers, and checks that the schema holds exactly what was
// acknowledged to them.
func (l *load) finish() {
	l.t.Helper()
	l.stop.Store(true)
	l.running.Wait()
	l.wantNoFailure()

	want, counts := map[string]string{}, map[string]int64{}
	for i := range l.writers {
		rounds := l.writers[i].rounds.Load()
		for round := range rounds {
			want[roundKey(i, round)] = roundKey(i, round)
		}
		counts[counterKey(i)] += rounds
	}
	l.t.Logf("%d puts and as many increments were acknowledged", len(want))
	for key, count := range counts {
		want[key] = strconv.FormatInt(count, 10)
	}
	for record, err := range l.schema.Scan(process.Context(l.t), kv.Range{}) {
		check(l.t, err)
		if key := string(record.Key); string(record.Value) != want[key] {
			l.t.Errorf("%s holds %q, want %q", key, record.Value, want[key])
		}
		delete(want, string(record.Key))
	}
	for key := range want {
		l.t.Fatalf("%d acknowledged keys are lost, such as %s", len(want), key)
	}
}
