package cli

import (
	"cmp"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/caracal-kv/caracal/host"
)

const (
	// besideCacheBytes is what a host's connections and requests take at the most.
	besideCacheBytes = 1 << 30

	// Between two collections the heap may grow by a quarter, or by this much if
	// that is more.
	garbageBytes     = 48 << 20
	leastGrowPercent = 25
	// leastHeapBytes is where the runtime's own minimum, which also scales with the
	// percentage, comes to garbageBytes.
	leastHeapBytes = 4 << 20
)

// tuneMemory sets the collector for so many hosts, unless the user has.
//
// Its default lets the heap double. Built with cgo, the engine's cache lies outside
// the heap, which is then so small that it is collected a hundred times a second.
// Built without, the cache lies inside, and would be held twice.
func tuneMemory(hosts int, cfg *host.Config) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(hosts) * (2*cmp.Or(cfg.CacheBytes, host.DefaultCacheBytes) + 2*cmp.Or(cfg.MemoryCapBytes, host.DefaultMemoryCapBytes) + besideCacheBytes))
	}
	if os.Getenv("GOGC") == "" {
		paceCollector(struct{}{})
	}
}

// paceCollector runs again after each collection, which frees the object that it leaves.
func paceCollector(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(max(int(100*garbageBytes/max(live[0].Value.Uint64(), leastHeapBytes)), leastGrowPercent))
	runtime.AddCleanup(new(*byte), paceCollector, struct{}{})
}
