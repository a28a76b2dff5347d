package simulation

import (
	"flag"
	"fmt"
	"runtime"
	"testing"
	"testing/cryptotest"
	"time"
)

var (
	firstSeed = flag.Uint64("simulation.seed", 1, "the first seed")
	seedCount = flag.Uint64("simulation.seeds", 200, "how many seeds to run")
	debug     = flag.Bool("simulation.debug", false, "print the hosts' logs, the faults and the operations")
)

const (
	// Faults and plans begin for faultyTime. Each later step must end within recoveryTime.
	faultyTime   = 6 * time.Second
	recoveryTime = time.Minute
	// From longRun seeds on, a run must have reached the rare paths. Otherwise it has shown little.
	longRun = 200
)

var rarePaths = []string{
	"split a partition", "merged two partitions", "took in a partition", "destroyed a replica",
	"truncated a log", "replaced the end of a log", "lost leadership with an entry open",
	"a Raft snapshot replaced a replica that was behind", "refused a late reconfiguration command",
	"a retry got its stored result", "a write was dated too far from the partition",
	"an entry held a key that the partition had given up", "a crash lost unsynced commits",
	"the log file was rotated", "a quiet log file was dropped",
	"pushed a transaction and aborted it", "pushed a transaction that had committed",
	"finished a transaction for its coordinator", "a watcher caught up by a scan",
	"a backup has finished", "an export has finished",
}

// simulate runs one seed, and returns its world.
func simulate(t *testing.T, seed uint64) (w *world) {
	cryptotest.SetGlobalRandom(t, seed) // The Raft library draws its election timeouts from there.
	w = newWorld(seed)
	if *debug {
		w.debug = func(line string) { fmt.Println(line) }
	}
	defer func() {
		if cause := recover(); cause != nil {
			stack := make([]byte, 16<<10)
			w.failf("panic: %v\n%s", cause, stack[:runtime.Stack(stack, false)])
		}
	}()
	run(w)
	return w
}

func run(w *world) {
	c := &clients{cluster: newCluster(w, 3+w.random.IntN(3))}
	for range 4 {
		c.start(150*time.Millisecond, (*client).operate)
	}
	c.start(400*time.Millisecond, (*client).fillLog)
	c.start(2*time.Second, (*client).export)
	c.start(2*time.Second, (*client).takeBackup)
	scatter(w, 20, c.proposePlan)
	scatter(w, 4, c.sweep)
	scatter(w, 2+w.random.IntN(6), c.injectFault)

	if !w.runUntil(faultyTime+recoveryTime, func() bool { return c.active == 0 }) {
		w.failf("%d clients are not served after the faults have ended", c.active)
	}
	w.runFor(3 * time.Second) // By then the last fault has ended, and the last slow message has arrived.
	partitions := c.settle()
	c.checkTable(partitions)
	c.checkReplicas(partitions)

	exported := false
	(&client{clients: c}).export(func() { exported = true })
	if !w.runUntil(recoveryTime, func() bool { return exported }) {
		w.failf("the last export is not served")
	}
	if w.failure == nil {
		w.must(c.history.check())
	}
}

// scatter has something happen count times, at random moments of faultyTime.
func scatter(w *world, count int, happen func()) {
	for range count {
		w.after(w.between(0, faultyTime), happen)
	}
}

func TestSeeds(t *testing.T) {
	reached := map[string]int{}
	start := time.Now()
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		w := simulate(t, seed)
		if w.failure != nil {
			t.Fatalf("seed %d fails %v\nreplay it with: go test ./test/simulation -run TestSeeds -simulation.seed %d -simulation.seeds 1 -simulation.debug", seed, w.failure, seed)
		}
		for path, count := range w.reached {
			reached[path] += count
		}
	}
	t.Logf("%d seeds, at %.0f a minute, with %d operations", *seedCount, float64(*seedCount)/time.Since(start).Minutes(), reached["an operation has ended"])
	for _, path := range rarePaths {
		t.Logf("%8d %s", reached[path], path)
		if reached[path] == 0 && *seedCount >= longRun {
			t.Errorf("no seed has reached: %s", path)
		}
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	const seeds = 100
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	traces := map[uint64]bool{}
	for seed := *firstSeed; seed < *firstSeed+seeds; seed++ {
		runtime.GOMAXPROCS(1)
		onOne := simulate(t, seed).trace.Sum64()
		runtime.GOMAXPROCS(2)
		if onTwo := simulate(t, seed).trace.Sum64(); onOne != onTwo {
			t.Fatalf("seed %d has the trace %016x on one processor, and %016x on two", seed, onOne, onTwo)
		}
		traces[onOne] = true
	}
	if len(traces) != seeds {
		t.Errorf("%d seeds have only %d different traces", seeds, len(traces))
	}
}
