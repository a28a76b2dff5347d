package cluster_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func addHosts(c *cluster.Cluster, hosts, bootstrap int) {
	for range hosts {
		c.Add()
	}
	c.Machines[0].Config.Bootstrap, c.Machines[0].Config.Join = bootstrap, nil
}

func TestHostsStartInAnyOrderAndMayComeLate(t *testing.T) {
	cluster.Run(t, 1, func(c *cluster.Cluster) {
		addHosts(c, 5, 3)
		c.Machines[4].Config.Join = []string{"nowhere:7400", "h2:7400"}
		for _, i := range []int{4, 2, 0} {
			c.Machines[i].Start()
			time.Sleep(5 * time.Second)
		}
		_, err := client.Dial(c.Within(time.Second), []string{"h1:7400"}, client.WithDialer(c.Network.Node("early").Dial))
		if want := "timed out: cannot reach h1:7400: the connection was turned down: the host is not in a cluster yet: " +
			"it is waiting for 3 hosts, of which 2 have come: start the others with --join"; err == nil || err.Error() != want {
			c.T.Errorf("an early client is told: %v", err)
		}
		c.Machines[1].Start()
		c.Machines[3].Start()
		if status := c.WaitHealthy(); len(status.Hosts) != 5 {
			c.T.Fatalf("the status is %+v", status)
		}
		put(c, c.ClientOn("late", c.Machines[4:], client.Thin()).Schema(kv.DefaultSchema), "k", "v")
	})
}

func TestAHostMayLosePowerAtAnyStepOfBootstrap(t *testing.T) {
	for victim := range 2 {
		for after := time.Duration(0); after < 900*time.Millisecond; after += 101 * time.Millisecond {
			t.Run(fmt.Sprint(victim, "/", after), func(t *testing.T) {
				cluster.Run(t, 1, func(c *cluster.Cluster) {
					c.Network.SetLatency(10*time.Millisecond, 20*time.Millisecond)
					addHosts(c, 3, 3)
					for _, m := range c.Machines {
						m.Start()
					}
					time.Sleep(after)
					c.Machines[victim].PowerOff()
					time.Sleep(5 * time.Second)
					c.Machines[victim].Start()
					if status := c.WaitHealthy(); len(status.Hosts) != 3 {
						c.T.Fatalf("the status is %+v", status)
					}
					put(c, c.Client().Schema(kv.DefaultSchema), "k", "v")
				})
			})
		}
	}
}

func TestAHostMayComeBackOnAnotherAddress(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Create(c.Client(), sixPartitions)
		load := startCounters(c, s, "a", "b", "c", "d", "e", "f")
		for _, m := range c.Machines {
			m.Kill()
			m.Rename(m.Name + "-moved")
			m.Start()
			c.Eventually(func() error {
				if address := c.WaitHealthy().Hosts[m.ID()-1].Address; address != m.Config.Listen {
					return fmt.Errorf("the table has %s", address)
				}
				return nil
			})
			time.Sleep(5 * time.Second)
		}
		load.stop()
	})
}

func TestTwoClustersDoNotMix(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Client().Schema(kv.DefaultSchema)
		put(c, s, "k", "ours")
		usurper := c.Machines[2]
		usurper.Kill()
		usurper.Wipe()
		usurper.Config.Bootstrap, usurper.Config.Join = 1, nil
		usurper.Start()
		wantError(c, usurper.WaitFault(), kv.ErrRefused)
		// One that cannot hear of the cluster does form its own.
		c.Network.Cut("h1", usurper.Name)
		c.Network.Cut("h2", usurper.Name)
		usurper.Start()
		c.Eventually(func() error {
			if usurper.ID() == 0 {
				return errors.New("it has not formed a cluster")
			}
			return nil
		})
		c.Network.Heal()
		theirs := c.ClientOn("theirs", []*cluster.Machine{usurper}).Schema(kv.DefaultSchema)
		put(c, theirs, "k", "theirs")
		time.Sleep(10 * time.Second)
		wantValue(c, s, "k", "ours")
		wantValue(c, theirs, "k", "theirs")
		c.Machines[0].Kill()
		c.Machines[1].Kill()
		_, err := s.Get(c.Within(5*time.Second), []byte("k"))
		wantError(c, err, kv.ErrUnavailable)
	})
}

func TestAllHostsMayComeBackOnOtherAddresses(t *testing.T) {
	cluster.RunHosts(t, 5, func(c *cluster.Cluster) {
		put(c, c.Client().Schema(kv.DefaultSchema), "k", "v")
		for _, m := range c.Machines {
			m.Kill()
			m.Rename(m.Name + "-moved")
		}
		// The one that the others are told of holds no replica at all.
		meeting := c.WithID(5)
		for _, m := range c.Machines {
			m.Config.Bootstrap, m.Config.Join = 0, []string{meeting.Config.Listen}
			m.Start()
		}
		c.WaitHealthy()
		wantValue(c, c.Client().Schema(kv.DefaultSchema), "k", "v")
	})
}
