package store

import (
	"log/slog"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const benchKeys, benchValueBytes = 200_000, 100

// benchBoth runs on full engines, with the keys in a random order. Pebble's cache holds them all.
func benchBoth(b *testing.B, bench func(b *testing.B, e *Engine, next func() []byte)) {
	run := func(b *testing.B, e *Engine) {
		fill(b, e, benchKeys, make([]byte, benchValueBytes))
		must(b, e.Reclaim(b.Context(), span("k", "l")))
		keys := make([][]byte, benchKeys)
		for i, n := range rand.Perm(benchKeys) {
			keys[i] = numbered("k", n)
		}
		i := 0
		b.ReportAllocs()
		bench(b, e, func() []byte { i++; return keys[i%benchKeys] })
		must(b, e.Close())
	}
	b.Run("pebble", func(b *testing.B) {
		e, err := Open(Options{FS: vfs.Default, Dir: b.TempDir(), CacheBytes: 256 << 20, Log: slog.New(slog.DiscardHandler), Fault: func(err error) { b.Error(err) }})
		must(b, err)
		run(b, e)
	})
	b.Run("memory", func(b *testing.B) { run(b, OpenMemory(1<<30)) })
}

func BenchmarkGet(b *testing.B) {
	benchBoth(b, func(b *testing.B, e *Engine, next func() []byte) {
		for b.Loop() {
			if _, found, err := e.Get(next()); !found {
				b.Fatal("a key is missing: ", err)
			}
		}
	})
}

func BenchmarkPut10(b *testing.B) {
	benchBoth(b, func(b *testing.B, e *Engine, next func() []byte) {
		value := make([]byte, benchValueBytes)
		for b.Loop() {
			batch := e.NewBatch()
			for range 10 {
				batch.Set(next(), value)
			}
			if err := batch.Commit(); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func BenchmarkScan100(b *testing.B) {
	benchBoth(b, func(b *testing.B, e *Engine, next func() []byte) {
		end := []byte("l")
		for b.Loop() {
			seen := 0
			if err := e.Ascend(Span{Start: next(), End: end}, func(_, _ []byte) (bool, error) { seen++; return seen < 100, nil }); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func heapBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func BenchmarkHeldAgainstTheHeap(b *testing.B) {
	for _, order := range []string{"ascending", "random"} {
		b.Run(order, func(b *testing.B) {
			numbers, value := rand.Perm(benchKeys), make([]byte, benchValueBytes)
			for b.Loop() {
				before, e := heapBytes(), OpenMemory(1<<30)
				for i, n := range numbers {
					if order == "ascending" {
						n = i
					}
					w := e.NewWrites()
					w.Set(numbered("k", n), value)
					must(b, w.Commit())
				}
				b.ReportMetric(float64(heapBytes()-before)/benchKeys, "heap-B/key")
				b.ReportMetric(float64(heldBy(e))/benchKeys, "held-B/key")
				must(b, e.Close())
			}
		})
	}
}

// BenchmarkMoveAMillionKeys reports how long a move takes, and the longest that
// a get and a commit beside it take meanwhile.
func BenchmarkMoveAMillionKeys(b *testing.B) {
	e, key, value := openMemory(b, 1<<30), []byte("a"), make([]byte, benchValueBytes)
	worst := map[string]time.Duration{}
	watch := func(name string, move func()) {
		var done atomic.Bool
		var bystander sync.WaitGroup
		var longest time.Duration
		runtime.GC()
		bystander.Go(func() {
			for ; !done.Load(); time.Sleep(50 * time.Microsecond) {
				start, w := time.Now(), e.NewWrites()
				w.Set(key, value)
				_, _, _ = e.Get(key)
				_ = w.Commit()
				longest = max(longest, time.Since(start))
			}
		})
		start := time.Now()
		move()
		worst[name+"-ms"] = max(worst[name+"-ms"], time.Since(start))
		done.Store(true)
		bystander.Wait()
		worst[name+"-stall-ms"] = max(worst[name+"-stall-ms"], longest)
	}
	for b.Loop() {
		s := e.Stage()
		must(b, s.Replace(span("k", "l")))
		for n := range 1_000_000 {
			if err := s.Set(numbered("k", n), value); err != nil {
				b.Fatal(err)
			}
		}
		watch("ingest", func() { must(b, s.Ingest()) })
		watch("delete", func() { deleteSpan(b, e, span("k", "l")) })
	}
	for unit, took := range worst {
		b.ReportMetric(took.Seconds()*1000, unit)
	}
}
