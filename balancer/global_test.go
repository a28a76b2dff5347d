package balancer

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
)

func TestDecisionsAreSoundAndStop(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { drawWorld(t).settle() })
}

func TestThreeHostsGrowToSix(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, 6)
		rate := rapid.SampledFrom([]float64{0, 100}).Draw(t, "rate")
		for range rapid.IntRange(20, 80).Draw(t, "partitions") {
			w.add(1, limits.SplitBytes*int64(40+w.random.IntN(60))/100, rate, 1, 2, 3)
		}
		for range 4 {
			w.round()
		}
		if disk := w.highest(bytesOf); disk > 1.15 || rate > 0 && w.highest(loadOf) > 1.25 {
			t.Fatalf("after four rounds the hosts are %+v", w.figures())
		}
	})
}

// This is not true of all rates. With under three partitions a host, a few sets
// end just over the bound, where no one move or exchange helps.
func TestAHotRangeSpreads(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for n := range 200 {
		w := newWorld(t, 6)
		for range 16 + n%25 {
			w.add(1, 100, 400+600*random.Float64(), 1, 2, 3)
		}
		w.settle()
		if w.highest(loadOf) > 1.25 {
			t.Fatalf("the hosts are %+v", w.figures())
		}
	}
}

func TestALeaderTransferComesBeforeAMove(t *testing.T) {
	w := newWorld(t, 4)
	w.add(2, 1000, 500, 1, 2, 3)
	w.add(1, 1000, 500, 3, 4, 1)
	w.add(1, 1000, 500, 4, 2, 1)
	w.hosts[0].CapacityBytes, w.hosts[1].CapacityBytes, w.hosts[2].CapacityBytes, w.hosts[3].CapacityBytes = 4, 3, 3, 2
	if decisions := w.round(); len(decisions) != 1 || !slices.Equal(decisions[0].Hosts, []kv.HostID{2, 1, 3}) {
		t.Fatalf("the decisions are %+v", decisions)
	}
}

func TestWhatCannotBeEvenComesToRest(t *testing.T) {
	for name, fill := range map[string]func(*world){
		"one full partition among empty ones": func(w *world) { w.add(1, limits.SplitBytes, 0, 1, 2, 3); w.add(20, 0, 0, 1, 2, 3) },
		"one hot key":                         func(w *world) { w.add(1, 100, 50_000, 1, 2, 3); w.add(20, 100, 100, 1, 2, 3) },
		"one partition too many":              func(w *world) { w.add(7, 30_000, 900, 1, 2, 3) },
		"even load":                           func(w *world) { w.add(60, 30_000, 300, 1, 2, 3) },
		"slight load":                         func(w *world) { w.add(1, 100, 100, 1, 2, 3); w.add(12, 100, 0, 1, 2, 3) },
	} {
		w := newWorld(t, 6)
		w.noise = 0.1
		fill(w)
		for range 20 {
			w.round()
		}
		for range 200 {
			if decisions := w.round(); len(decisions) > 0 {
				t.Fatalf("%s: it still decides %+v", name, decisions)
			}
		}
	}
}

func TestSlightLoadBesideAHotKeyIsLeftAlone(t *testing.T) {
	for rate, wantMoves := range map[float64]bool{100: false, 2000: true} {
		w := newWorld(t, 3)
		w.add(1, 100, 50_000, 1, 2, 3)
		w.add(5, 100, rate, 1, 2, 3)
		if decisions := w.round(); (len(decisions) > 0) != wantMoves {
			t.Errorf("beside partitions of %v a second, the decisions are %+v", rate, decisions)
		}
	}
}

func TestAnIdleClusterSpreadsEmptyPartitionsAndTheirLeaders(t *testing.T) {
	w := newWorld(t, 6)
	w.add(60, 0, 0, 1, 2, 3)
	w.settle()
	if w.highest(func(h Host) float64 { return float64(h.Vnodes) }) > 1.1 || w.highest(func(h Host) float64 { return float64(h.Leaders) }) > 1.2 {
		t.Fatalf("the hosts are %+v", w.figures())
	}
}

func TestARoundIsBoundedForEachHost(t *testing.T) {
	for rate, want := range map[int64]int{1: 1, 5000: 10, 1 << 30: maxChanges} {
		w := newWorld(t, 2)
		w.limits.TransferRate = rate
		w.add(500, 10_000, 0, 1)
		if got := len(w.round()); got != want {
			t.Errorf("at %d bytes a second there are %d moves, want %d", rate, got, want)
		}
	}
}

func TestWhichNeighboursMerge(t *testing.T) {
	for name, test := range map[string]struct {
		change func(left, right *Partition)
		want   bool
	}{
		"small and quiet":  {func(_, _ *Partition) {}, true},
		"the left pinned":  {func(left, _ *Partition) { left.Pinned = true }, true},
		"the right pinned": {func(_, right *Partition) { right.Pinned = true }, false},
		"too large":        {func(left, _ *Partition) { left.Bytes = limits.SplitBytes / 4 }, false},
		"lately busy":      {func(left, _ *Partition) { left.Quiet -= time.Second }, false},
		"split for load":   {func(_, right *Partition) { right.ForLoad = true }, false},
		"long since busy": {func(left, right *Partition) {
			right.ForLoad = true
			left.Quiet = time.Hour
			right.Quiet = time.Hour
		}, true},
		"of two schemas":     {func(_, right *Partition) { right.Schema = "other" }, false},
		"with a gap between": {func(_, right *Partition) { right.Range.Start = userKey(5) }, false},
	} {
		w := newWorld(t, 1)
		w.add(2, 100, 0, 1)
		w.partitions[0].Quiet, w.partitions[1].Quiet = 10*limits.Period, 10*limits.Period
		test.change(&w.partitions[0], &w.partitions[1])
		if decisions := w.decide(); (len(decisions) == 1 && decisions[0].MergeLeft && decisions[0].Partition.ID == "1") != test.want {
			t.Errorf("%s: the decisions are %+v", name, decisions)
		}
	}
}
