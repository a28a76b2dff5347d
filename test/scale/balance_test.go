package scale

import (
	"flag"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

var (
	hostsFlag = flag.Int("scale.hosts", 100, "the hosts of the large simulation")
	calmFlag  = flag.Duration("scale.calm", calm, "how long the large simulation must go without a decision")
	plotFlag  = flag.String("scale.plot", "", "a file to draw the large simulation in, as SVG")
)

const (
	partitionsPerHost = 20
	ratePerCore       = 1000

	// balanced is the most that a host may use, as a multiple of the mean.
	balanced = 1.10
	// Decisions have stopped when there has been none for 60 rounds.
	calm = 10 * time.Minute
)

// newLargeCluster spreads partitions evenly by count, and so unevenly by capacity.
func newLargeCluster(t *testing.T) *cluster {
	c := newCluster(t, shape{hosts: *hostsFlag, zones: 5, unequal: true})
	cores := 0
	for _, h := range c.hosts {
		cores += h.cores
	}
	c.loadByZipf(c.fill(partitionsPerHost*len(c.hosts)), float64(ratePerCore*cores))
	c.history = append(c.history, c.read())
	return c
}

// leastToMove is a lower bound on the bytes that bring every host from held to
// within a multiple of the mean: each must copy away what it has over that. It
// lets partitions be cut anywhere, and asks nothing for load or zones.
func (c *cluster) leastToMove(held []float64, multiple float64) (least float64) {
	var bytes, capacity float64
	for i, h := range c.hosts {
		bytes += held[i]
		capacity += float64(h.Capacity)
	}
	for i, h := range c.hosts {
		least += max(0, held[i]-multiple*bytes/capacity*float64(h.Capacity))
	}
	return least
}

func (c *cluster) settle(stage string) reading {
	before := c.read()
	began := len(c.history)
	clear(c.decisions)
	c.transfers = nil
	took := c.rest(*calmFlag, *calmFlag+2*time.Hour)
	after := c.read()
	if after.disk > balanced || after.load > balanced {
		c.t.Errorf("%s: the highest utilisation is over %.2f times the mean", stage, balanced)
	} else {
		since := slices.IndexFunc(c.history[began:], func(r reading) bool { return r.disk <= balanced && r.load <= balanced })
		c.t.Logf("%s: first within %.2f after %v", stage, balanced, c.history[began+since].at-before.at)
	}
	c.t.Logf("%s: disk %.3f to %.3f, load %.3f to %.3f; %d splits, %d merges, %d moves and transfers, %d copies; the last decision after %v",
		stage, before.disk, after.disk, before.load, after.load,
		c.decisions[plan.Split], c.decisions[plan.Merge], c.decisions[plan.Move], len(c.transfers), took)
	return after
}

func TestALargeClusterBalancesAndGrowsCheaply(t *testing.T) {
	c := newLargeCluster(t)
	c.settle("from the start")

	grownAt := c.now
	c.addHosts(*hostsFlag / 10)
	c.history = append(c.history, c.read())
	var held []float64
	for _, h := range c.hosts {
		held = append(held, float64(h.truth().Bytes))
	}
	reached := c.settle("with 10% more hosts").disk
	moved := bytesOf(c.transfers)
	for _, multiple := range []float64{balanced, reached} {
		least := c.leastToMove(held, multiple)
		t.Logf("moved %.1f GiB, %.3f times the %.1f GiB that %.3f needs", moved/(1<<30), moved/least, least/(1<<30), multiple)
		if moved > 1.25*least {
			t.Errorf("that is over 1.25 times")
		}
	}
	if !c.every(c.inThreeZones) {
		t.Error("a partition has lost a zone")
	}

	if *plotFlag != "" {
		paused := newLargeCluster(t)
		paused.zero.do(zero.Command{Pause: new(true)}, 0)
		paused.run(grownAt)
		paused.addHosts(*hostsFlag / 10)
		paused.history = append(paused.history, paused.read())
		paused.run(c.now - grownAt)
		t.Logf("paused: %+v", paused.read())
		must(t, os.WriteFile(*plotFlag, plot(c.history, paused.history, *hostsFlag, grownAt), 0o644))
	}
}

// roundsUntil counts the rounds that decide something before the cluster is good.
func (c *cluster) roundsUntil(what string, good func(reading) bool) (deciding int) {
	c.t.Helper()
	moves := c.decisions[plan.Move]
	c.runUntil(what, 10*time.Minute, func() bool {
		if c.decisions[plan.Move] > moves {
			deciding++
			moves = c.decisions[plan.Move]
		}
		return good(c.read())
	})
	return deciding
}

func TestThreeHostsGrowToSixInAFewRounds(t *testing.T) {
	c := newCluster(t, shape{hosts: 3})
	for _, p := range c.fill(30) {
		p.rate = 400
	}
	c.rest(time.Minute, 10*time.Minute)
	c.addHosts(3)
	rounds := c.roundsUntil("six even hosts", func(r reading) bool { return r.disk <= 1.15 })
	c.rest(calm, time.Hour)
	if end := c.read(); rounds > 4 || end.disk > 1.15 || end.load > 1.25 {
		t.Errorf("it took %d rounds, and ends with %+v", rounds, end)
	}
}

func TestAHotRangeIsSplitAndSpreadAndMergesWhenCold(t *testing.T) {
	for _, rate := range []float64{20_000, 30_000, 60_000} {
		c := newCluster(t, shape{hosts: 6})
		hot := c.fill(1)[0]
		hot.bytes = 1 << 20
		hot.rate = rate
		before := len(c.partitions)
		c.rest(calm, time.Hour)
		t.Logf("%.0f a second: %d splits, %d moves and transfers, load %.2f", rate, c.decisions[plan.Split], c.decisions[plan.Move], c.read().load)
		if load := c.read().load; load > 1.25 || c.decisions[plan.Merge] > 0 {
			t.Errorf("a host leads %.2f times the mean, after %d merges", load, c.decisions[plan.Merge])
		}
		for _, p := range c.partitions {
			p.rate = 0
		}
		c.rest(2*calm, 3*time.Hour)
		if len(c.partitions) != before {
			t.Errorf("%d partitions are left of the hot range", 1+len(c.partitions)-before)
		}
	}
}

func TestOneSeedGivesOneRun(t *testing.T) {
	run := func() []transfer {
		c := newCluster(t, shape{hosts: 12, zones: 4, unequal: true})
		c.loadByZipf(c.fill(120), 50_000)
		c.setDown(c.hosts[5], true)
		c.run(5 * time.Minute)
		return c.transfers
	}
	if first := run(); len(first) == 0 || !slices.Equal(first, run()) {
		t.Fatal("two runs made different copies")
	}
}
