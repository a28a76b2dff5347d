package scale

import (
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// newRestingCluster returns a cluster with data and no load that has nothing to do.
func newRestingCluster(t *testing.T, s shape) *cluster {
	c := newCluster(t, s)
	c.fill(partitionsPerHost * s.hosts)
	c.rest(time.Minute, time.Hour)
	c.transfers = nil
	clear(c.decisions)
	return c
}

func (c *cluster) inThreeZones(hosts []kv.HostID) bool {
	zones := map[string]bool{}
	for _, id := range hosts {
		zones[c.host(id).Zone] = true
	}
	return len(zones) == 3
}

func (c *cluster) whole(hosts []kv.HostID) bool {
	return len(hosts) == 3 && !slices.ContainsFunc(hosts, func(id kv.HostID) bool { return c.host(id).down })
}

func (c *cluster) dead() (count int) {
	for _, h := range c.zero.Table().Hosts() {
		if h.Dead {
			count++
		}
	}
	return count
}

func TestADeadHostIsRebuiltFromManyOntoMany(t *testing.T) {
	c := newRestingCluster(t, shape{hosts: 50, zones: 5})
	victim := c.host(c.zero.Table().ZeroHosts()[0])
	lost := victim.truth()
	c.setDown(victim, true)
	c.runUntil("the host is given up", 3*time.Minute, func() bool { return c.dead() == 1 })
	took := c.runUntil("every partition is whole", time.Minute, func() bool { return c.every(c.whole) })

	sources := map[kv.HostID]bool{}
	targets := map[kv.HostID]bool{}
	for _, copied := range c.transfers {
		if copied.began == c.transfers[0].began {
			sources[copied.from] = true
			targets[copied.to] = true
		}
	}
	alone := time.Duration(lost.Bytes/c.zero.Table().Settings.TransferRate) * time.Second
	t.Logf("%d replicas were rebuilt in %v, from %d hosts onto %d at once; one target would take %v", lost.Vnodes, took, len(sources), len(targets), alone)
	if len(sources) < 6 || len(targets) < 15 || took > alone/4 || !c.every(c.inThreeZones) {
		t.Error("the rebuild was too narrow, or cost a partition a zone")
	}

	c.setDown(victim, false)
	c.runUntil("the host is taken back", time.Minute, func() bool { return c.dead() == 0 })
}

func TestRepairOutlastsLostCommandsAndManagers(t *testing.T) {
	c := newRestingCluster(t, shape{hosts: 8})
	c.loss = 0.5
	c.setDown(c.hosts[3], true)
	c.runUntil("repair begins", 5*time.Minute, func() bool { return len(c.transfers) > 0 })
	c.runUntil("every partition is whole", 10*time.Minute, func() bool {
		if c.now%(3*tick) == 0 {
			c.changeManager()
		}
		return c.every(c.whole)
	})
}

func TestAShortRestartMovesNothing(t *testing.T) {
	c := newCluster(t, shape{hosts: 12})
	c.loadByZipf(c.fill(partitionsPerHost*12), 12*4*ratePerCore)
	c.rest(calm, time.Hour)
	c.transfers = nil
	clear(c.decisions)
	for _, h := range c.hosts[:4] {
		c.setDown(h, true)
		c.run(90 * time.Second)
		c.setDown(h, false)
		c.run(30 * time.Second)
	}
	c.run(5 * time.Minute)
	if len(c.decisions) > 0 || c.dead() > 0 {
		t.Fatalf("the decisions are %v, with %d copies, and %d hosts are dead", c.decisions, len(c.transfers), c.dead())
	}
}

func TestWithMostHostsSilentNothingIsDone(t *testing.T) {
	c := newRestingCluster(t, shape{hosts: 12})
	version := c.zero.Table().Version
	for _, h := range c.hosts[5:] {
		c.setDown(h, true)
	}
	c.run(10 * time.Minute)
	for _, h := range c.hosts[6:] {
		c.setDown(h, false)
	}
	c.run(100 * time.Second)
	if c.zero.Table().Version != version || len(c.decisions) > 0 {
		t.Fatalf("the decisions are %v, and %d hosts are dead", c.decisions, c.dead())
	}
	c.runUntil("the host that stayed away is replaced", 5*time.Minute, func() bool { return c.every(c.whole) })
}

func TestADrainEmptiesHostsEvenWhilePaused(t *testing.T) {
	c := newRestingCluster(t, shape{hosts: 6})
	c.zero.do(zero.Command{Pause: new(true)}, c.now)
	for _, h := range c.hosts[:3] {
		c.zero.do(zero.Command{Mark: &zero.Mark{Host: h.ID, State: new(lut.Draining)}}, c.now)
	}
	c.rest(time.Minute, time.Hour)
	if !c.every(func(hosts []kv.HostID) bool { return len(hosts) == 3 && slices.Min(hosts) == 4 }) {
		t.Fatal("a draining host still has a replica")
	}
}

func TestReplicasSpreadIntoANewZone(t *testing.T) {
	c := newRestingCluster(t, shape{hosts: 6, zones: 2})
	c.shape.zones = 3
	c.addHosts(9)
	c.rest(calm, time.Hour)
	if !c.every(c.inThreeZones) {
		t.Fatal("a partition is not in all three zones")
	}
}

func TestAClusterOfOneGrowsToThreeCopies(t *testing.T) {
	c := newRestingCluster(t, shape{hosts: 1})
	for copies := 2; copies <= 3; copies++ {
		c.addHosts(1)
		c.runUntil("one more copy", 5*time.Minute, func() bool {
			return c.every(func(hosts []kv.HostID) bool { return len(hosts) == copies })
		})
	}
}
