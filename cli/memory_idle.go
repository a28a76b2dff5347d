package cli

import (
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

const (
	// Memory that is given back is slow to take again, so a pause between two bursts must not count.
	idleCheckInterval = 30 * time.Second
	// The process is idle if it allocates less than idleAllocationBytes between two checks.
	idleAllocationBytes = 32 << 20
	// leastReleaseBytes is more than an idle process leaves between the runtime's own collections.
	leastReleaseBytes = 48 << 20
)

var startReleasing sync.Once

// heapReading is what releaseWhenIdle goes by.
type heapReading struct {
	// allocatedBytes is the total since the process started.
	allocatedBytes uint64
	// spareBytes is what the process holds for garbage and for objects to come.
	spareBytes uint64
}

func readHeap() heapReading {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"},
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(samples)
	live, objects, free := samples[1].Value.Uint64(), samples[2].Value.Uint64(), samples[3].Value.Uint64()
	return heapReading{allocatedBytes: samples[0].Value.Uint64(), spareBytes: free + objects - min(live, objects)}
}

func (r heapReading) worthReleasing(earlier heapReading) bool {
	return r.allocatedBytes-earlier.allocatedBytes < idleAllocationBytes && r.spareBytes >= leastReleaseBytes
}

// releaseWhenIdle gives the heap's spare room back to the system once the process has become idle. The
// runtime would keep the room that it needs under load, which is a quarter of the heap. It never returns.
func releaseWhenIdle() {
	earlier := readHeap()
	for range time.Tick(idleCheckInterval) {
		now := readHeap()
		if now.worthReleasing(earlier) {
			debug.FreeOSMemory()
		}
		earlier = now
	}
}
