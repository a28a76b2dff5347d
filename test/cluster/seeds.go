package cluster

import (
	"flag"
	"fmt"
	"testing"
)

var (
	firstSeed = flag.Uint64("cluster.seed", 1, "the first seed of a seeded test")
	seeds     = flag.Uint64("cluster.seeds", 0, "how many seeds a seeded test takes, if not its quick set")
)

// Seeds runs test as a subtest for each seed of the quick set, or for as many as
// the flags say. It returns how many that is.
func Seeds(t *testing.T, quick uint64, test func(t *testing.T, seed uint64)) uint64 {
	if *seeds != 0 {
		quick = *seeds
	}
	for seed := *firstSeed; seed < *firstSeed+quick; seed++ {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { test(t, seed) })
	}
	return quick
}
