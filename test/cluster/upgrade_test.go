package cluster_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

// These tests have hosts of this build act as hosts of the first level, so that they can force
// orders of events. Package test/upgrade runs the real first release.

// upgraded runs test with a cluster that was formed at the first level, and whose hosts all run the
// second by now.
func upgraded(t *testing.T, hosts int, test func(*cluster.Cluster, *client.Client)) {
	cluster.Run(t, 1, func(c *cluster.Cluster) {
		addHosts(c, hosts, hosts)
		for _, m := range c.Machines {
			m.Highest = level.First
			m.Start()
		}
		c.WaitHealthy()
		for _, m := range c.Machines {
			restartOn(m, level.Second)
			m.WaitReady()
		}
		test(c, c.Client())
	})
}

func restartOn(m *cluster.Machine, highest level.Level) {
	m.Stop()
	m.Highest = highest
	m.Start()
}

func wantLevel(c *cluster.Cluster, admin *client.Client, want int) {
	c.T.Helper()
	upgrade, err := admin.UpgradeStatus(c.Context())
	if err != nil || upgrade.Level != want {
		c.T.Fatalf("the upgrade's status is %+v (%v), want level %d", upgrade, err, want)
	}
}

func wantText(c *cluster.Cluster, err error, part string) {
	c.T.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		c.T.Fatalf("the error is %v, want one with %q", err, part)
	}
}

func waitLogged(c *cluster.Cluster, text string) {
	c.T.Helper()
	c.Eventually(func() error {
		if !strings.Contains(c.Log(), text) {
			return fmt.Errorf("no host has logged %q", text)
		}
		return nil
	})
}

func TestANewClusterNeedsNoFinish(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		wantLevel(c, admin, int(level.Highest))
		c.Must(admin.FinishUpgrade(c.Context()))
		joiner := c.Add()
		joiner.Start()
		c.WaitHealthy()
		for _, m := range c.Machines {
			m.Kill()
			m.Highest = level.First
			wantText(c, m.TryStart(), "has format 2")
		}
	})
}

func TestAFinishThatIsRefusedLeavesTheWayBackOpen(t *testing.T) {
	upgraded(t, 3, func(c *cluster.Cluster, admin *client.Client) {
		absent := c.WithID(3)
		absent.Kill()
		err := admin.FinishUpgrade(c.Context())
		wantError(c, err, kv.ErrRefused)
		wantText(c, err, "host 3 does not answer")

		absent.Highest = level.First
		absent.Start()
		absent.WaitReady()
		wantText(c, admin.FinishUpgrade(c.Context()), "host 3 runs a build of level 1")
		for _, m := range c.Machines {
			restartOn(m, level.First)
			m.WaitReady()
		}
		wantLevel(c, admin, 1)
	})
}

func TestAHostThatIsRemovedDoesNotHoldAnUpgradeBack(t *testing.T) {
	upgraded(t, 4, func(c *cluster.Cluster, admin *client.Client) {
		c.WithID(4).Kill()
		c.Must(admin.RemoveHost(c.Context(), 4))
		c.Must(admin.FinishUpgrade(c.Context()))
		wantLevel(c, admin, 2)
	})
}

// interruptFinish has a host lose power after so many steps of its disk, during a finish. It reports
// whether the finish got that far.
func interruptFinish(c *cluster.Cluster, admin *client.Client, victim *cluster.Machine, steps int) bool {
	stalled, finished := victim.Disk.StallAfter(steps), make(chan error, 1)
	ctx := c.Within(5 * time.Second)
	go func() { finished <- admin.FinishUpgrade(ctx) }()
	select {
	case <-stalled:
		victim.PowerOff()
		c.Notef("the finish ends with %v", <-finished)
		return true
	case err := <-finished:
		c.Must(err)
		victim.PowerOff()
		return false
	}
}

func TestAHostMayLosePowerAndGoBackAtAnyStepOfAFinish(t *testing.T) {
	for id := range kv.HostID(2) {
		for steps, interrupted := 0, true; interrupted && !t.Failed(); steps++ {
			t.Run(fmt.Sprint("host ", id+1, " after ", steps), func(t *testing.T) {
				interrupted = false // unless this runs, and finds otherwise
				upgraded(t, 3, func(c *cluster.Cluster, admin *client.Client) {
					victim := c.WithID(id + 1)
					interrupted = interruptFinish(c, admin, victim, steps)

					// Either its directory refuses the older build, or the level has not risen.
					victim.Highest = level.First
					if victim.TryStart() == nil {
						wantError(c, admin.FinishUpgrade(c.Context()), kv.ErrRefused)
						time.Sleep(5 * time.Second)
						wantLevel(c, c.ClientOn("other", []*cluster.Machine{c.WithID(3)}, client.Thin()), 1)
						victim.Kill()
					}
					victim.Highest = level.Second
					victim.Start()
					c.WaitHealthy()
					c.Must(admin.FinishUpgrade(c.Context()))
					wantLevel(c, admin, 2)
					c.WaitEqual()
				})
			})
		}
	}
}

func TestNoHostJoinsWhileAFinishIsUnderWay(t *testing.T) {
	upgraded(t, 3, func(c *cluster.Cluster, admin *client.Client) {
		victim := c.Machines[2]
		if !interruptFinish(c, admin, victim, 0) {
			c.T.Fatal("the finish was not interrupted")
		}
		joiner := c.Add()
		joiner.Start()
		waitLogged(c, "no host may join while the upgrade to level 2 is being finished")

		victim.Start()
		victim.WaitReady()
		c.Must(admin.FinishUpgrade(c.Context()))
		c.WaitHealthy()
		joiner.Kill()
		joiner.Highest = level.First
		wantText(c, joiner.TryStart(), "has format 2")
	})
}

func TestAnOlderBuildThatJoinsThroughAnUnmarkedHostStopsTheFinish(t *testing.T) {
	upgraded(t, 3, func(c *cluster.Cluster, admin *client.Client) {
		unmarked := c.Machines[2]
		interruptFinish(c, admin, unmarked, 0)
		unmarked.Start()
		joiner := c.Add()
		joiner.Highest, joiner.Config.Join = level.First, []string{unmarked.Config.Listen}
		joiner.Start()
		c.Eventually(func() error {
			if joiner.ID() == 0 {
				return fmt.Errorf("%s has not joined", joiner.Name)
			}
			return nil
		})
		wantError(c, admin.FinishUpgrade(c.Context()), kv.ErrRefused)

		restartOn(joiner, level.Second)
		joiner.WaitReady()
		c.Must(admin.FinishUpgrade(c.Context()))
		wantLevel(c, admin, 2)
	})
}

func TestAnOlderBuildCannotJoinAfterTheFinish(t *testing.T) {
	upgraded(t, 1, func(c *cluster.Cluster, admin *client.Client) {
		c.Must(admin.FinishUpgrade(c.Context()))
		joiner := c.Add()
		joiner.Highest = level.First
		joiner.Start()
		wantText(c, joiner.WaitFault(), "the cluster is at level 2, and the host's build runs at most level 1")
		if hosts := c.WaitHealthy().Hosts; len(hosts) != 1 {
			c.T.Errorf("the hosts are %+v", hosts)
		}
	})
}
