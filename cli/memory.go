package cli

import (
	"log/slog"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/caracal-kv/caracal/internal/limits"
)

const (
	// Between two collections the heap may grow by a quarter, or by this much if
	// that is more.
	garbageBytes     = 48 << 20
	leastGrowPercent = 25
	// leastHeapBytes is where the runtime's own minimum, which also scales with the
	// percentage, comes to garbageBytes.
	leastHeapBytes = 4 << 20
)

// planMemory dedicates the process to so many hosts, and returns what each will get of its
// memory. It sets the collector to match, unless the user has.
//
// The collector's default lets the heap double. Built with cgo, the engine's cache lies outside
// the heap, which is then so small that it is collected a hundred times a second.
// Built without, the cache lies inside, and would be held twice.
func planMemory(hosts int, given, defaults limits.Sizes, log *slog.Logger) limits.Memory {
	process := limits.This()
	process.Dedicate(hosts)
	memory := process.PlanMemory(given, defaults)
	heapBytes := int64(hosts) * heapLimit(memory)
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(heapBytes)
	} else if chosen := debug.SetMemoryLimit(-1); chosen != math.MaxInt64 && chosen/int64(hosts) > memory.AllowedBytes {
		log.Warn("GOMEMLIMIT does not fit the memory limit, so the process may be killed before it collects garbage: unset it, or lower it", "fits", flagSize(heapBytes))
	}
	if os.Getenv("GOGC") == "" {
		paceCollector(struct{}{})
		startReleasing.Do(func() { go releaseWhenIdle() })
	}
	return memory
}

// heapLimit returns one host's part of the Go runtime's memory limit.
func heapLimit(memory limits.Memory) int64 {
	allowed := memory.AllowedBytes
	if !cacheIsInHeap {
		// Memtables lie outside too, and cached records inside. A cache that is far too large must not leave the heap nothing.
		allowed -= min(memory.CacheBytes+memory.CacheBytes/4, allowed/2)
	}
	return min(memory.NeededBytes(), allowed)
}

// paceCollector runs again after each collection, which frees the object that it leaves.
func paceCollector(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(max(int(100*garbageBytes/max(live[0].Value.Uint64(), leastHeapBytes)), leastGrowPercent))
	runtime.AddCleanup(new(*byte), paceCollector, struct{}{})
}
