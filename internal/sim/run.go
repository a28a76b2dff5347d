package sim

import (
	"runtime"
	"sync"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
)

// oneBubble keeps bubbles apart: they share the process's pools and its source
// of randomness.
var oneBubble sync.Mutex

// Run runs f in a synctest bubble with crypto/rand seeded from seed. The output
// of a failed test names the seed. Neither t nor its parents may be parallel.
func Run(t *testing.T, seed uint64, f func(t *testing.T)) {
	t.Helper()
	oneBubble.Lock()
	defer oneBubble.Unlock()

	// Logged first so that it also shows when the bubble deadlocks or panics.
	t.Logf("sim: seed %d", seed)
	cryptotest.SetGlobalRandom(t, seed)
	emptyPools()
	defer emptyPools()
	Bubble(t, f)
}

// Bubble is synctest.Test, on one processor under the race detector. Go 1.26 gives all of a
// bubble's timers one context in the detector, and two that fire at once corrupt it:
// https://go.dev/issue/78156. The detector goes by order, not by overlap, so it finds races all the same.
func Bubble(t *testing.T, f func(t *testing.T)) {
	t.Helper()
	if detectsRaces {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	}
	synctest.Test(t, f)
}

// emptyPools empties every sync.Pool. Pebble pools objects that hold channels,
// and to use a channel outside the bubble that made it is fatal. The first
// collection only moves a pool's objects to its victim cache.
func emptyPools() {
	runtime.GC()
	runtime.GC()
}
