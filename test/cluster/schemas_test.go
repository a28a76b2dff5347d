package cluster_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func TestPartitionsSpreadOverHostsAndZones(t *testing.T) {
	cluster.Run(t, 1, func(c *cluster.Cluster) {
		for i := range 6 {
			c.Add().Config.Zone = fmt.Sprint("zone", i/2)
		}
		c.Machines[0].Config.Bootstrap, c.Machines[0].Config.Join = 6, nil
		for _, m := range c.Machines {
			m.Start()
		}
		c.WaitHealthy()
		for _, p := range c.WaitSettled(c.Create(c.Client(), kv.SchemaSpec{Name: "s", Partitions: 35})) {
			zones := map[string]bool{}
			for _, id := range p.Hosts {
				zones[c.WithID(id).Config.Zone] = true
			}
			if len(zones) != 3 {
				c.T.Errorf("the hosts %v lie in %d zones", p.Hosts, len(zones))
			}
		}
		for _, h := range c.WaitHealthy().Hosts {
			if h.Vnodes < 17 || h.Vnodes > 19 || h.Leaders < 5 || h.Leaders > 7 {
				c.T.Errorf("of 36 partitions host %d holds %d and leads %d", h.ID, h.Vnodes, h.Leaders)
			}
		}
	})
}

func TestADropFreesTheSpaceAndTheName(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin, stale := c.Client(), c.Client().Schema("s")
		s := c.Create(admin, kv.SchemaSpec{Name: "s", SplitAt: keys("k000300")})
		wantError(c, admin.CreateSchema(c.Context(), kv.SchemaSpec{Name: "s"}), kv.ErrSchemaExists)
		fill(c, s, "k", 600, 40<<10)
		put(c, stale, "seen", "before")
		absent := c.Machines[2]
		absent.Kill()

		c.Must(admin.DropSchema(c.Context(), "s"))
		wantError(c, admin.DropSchema(c.Context(), "s"), kv.ErrNoSchema)
		_, err := s.Get(c.Context(), []byte("seen"))
		wantError(c, err, kv.ErrNoSchema)
		c.Create(admin, kv.SchemaSpec{Name: "s"})
		wantPairs(c, s, kv.Range{}, nil)
		put(c, stale, "seen", "after")
		wantValue(c, s, "seen", "after")

		absent.Start()
		c.WaitHealthy()
		for _, m := range c.Machines {
			c.Eventually(func() error {
				// What stays is the write-ahead logs, which are used again.
				if used := m.Disk.Used(); used > 12<<20 {
					return fmt.Errorf("%s uses %d bytes after 24 MiB were dropped", m.Name, used)
				}
				return nil
			})
		}
	})
}

// The hosts of the old partition cannot hear of the drop, so only the
// partition's own agreement keeps them from acknowledging a write that is lost.
func TestADropWaitsUntilItsPartitionsAreFenced(t *testing.T) {
	cluster.RunHosts(t, 4, func(c *cluster.Cluster) {
		admin := c.ClientOn("admin", c.Machines[:1])
		s := c.Create(admin, kv.SchemaSpec{Name: "s", Replicas: 1, Partitions: 8})
		for _, m := range c.Machines {
			if m.ID() == 4 {
				c.Network.Isolate(m.Name)
			}
		}
		wantError(c, admin.DropSchema(c.Within(20*time.Second), "s"), kv.ErrOutcomeUnknown)
		wantError(c, admin.CreateSchema(c.Context(), kv.SchemaSpec{Name: "s"}), kv.ErrSchemaExists)
		c.Network.Heal()
		c.WaitHealthy()
		c.Create(admin, kv.SchemaSpec{Name: "s"})
		wantPairs(c, s, kv.Range{}, nil)
	})
}

func TestAHostThatMissedACreationIsSentItsReplicas(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		c.Machines[2].Kill()
		s := c.Create(c.Client(), kv.SchemaSpec{Name: "s", SplitAt: keys("k000010", "k000020")})
		pairs := fill(c, s, "k", 30, 100)
		// With the leader gone too, the one replica that exists must fill the
		// missing one before it can win a vote.
		c.Machines[0].Kill()
		c.Machines[2].Start()
		wantPairs(c, s, kv.Range{}, pairs)
	})
}

func TestDataIsServedWhileTheZeroPartitionIsDown(t *testing.T) {
	cluster.RunHosts(t, 7, func(c *cluster.Cluster) {
		s := c.Create(c.Client(), kv.SchemaSpec{Name: "s", Replicas: 7})
		put(c, s, "k", "before")
		time.Sleep(time.Second)
		for id := range kv.HostID(7) {
			// The first three hold the zero partition. The others start again, and so
			// have only the table on their disks.
			m := c.WithID(id + 1)
			if m.PowerOff(); id >= 3 {
				m.Start()
			}
		}
		for _, fresh := range []*client.Client{c.Client(), c.Client(client.Thin())} {
			put(c, fresh.Schema("s"), "k", "during")
			wantValue(c, s, "k", "during")
			wantError(c, fresh.SetSetting(c.Within(5*time.Second), "route.max-hops", "5"), kv.ErrUnavailable)
		}
		if status, err := c.Status(); err != nil || status.Healthy || status.Unavailable == 0 {
			c.T.Fatalf("the status is %+v, %v", status, err)
		}
	})
}

func TestEveryHostLearnsEveryChangeToTheTable(t *testing.T) {
	cluster.RunHosts(t, 5, func(c *cluster.Cluster) {
		admin, absent := c.Client(), c.WithID(5)
		absent.PowerOff()
		for i := range 20 {
			c.Must(admin.SetSetting(c.Context(), "split.load", fmt.Sprint(100+i)))
		}
		wantError(c, admin.SetSetting(c.Context(), "route.max-hops", "2"), kv.ErrInvalid)
		// A restart empties a host's store of deltas, so the last one needs the whole table.
		for id := range kv.HostID(4) {
			c.WithID(id + 1).Kill()
			c.WithID(id + 1).Start()
		}
		absent.Start()
		want := c.WaitHealthy().LUTVersion
		for _, m := range c.Machines {
			through := c.ClientOn("to-"+m.Name, []*cluster.Machine{m}, client.Thin())
			setting, err := through.Setting(c.Context(), "split.load")
			c.Must(err)
			if status, err := through.Status(c.Context()); err != nil || setting.Value != "119" || status.LUTVersion < want {
				c.T.Errorf("%s has %s at version %d, %v; want 119 at %d", m.Name, setting.Value, status.LUTVersion, err, want)
			}
		}
	})
}

func TestASchemaMadeTheMomentAClusterBootsIsSpreadOverIt(t *testing.T) {
	for delay := time.Duration(0); delay < 200*time.Millisecond; delay += 45 * time.Millisecond {
		cluster.Run(t, 1, func(c *cluster.Cluster) {
			addHosts(c, 3, 3)
			for _, m := range c.Machines {
				m.Start()
				time.Sleep(delay)
			}
			preferred := map[kv.HostID]int{}
			for _, p := range c.WaitSettled(c.Create(c.ClientOn("eager", c.Machines[:1]), kv.SchemaSpec{Name: "s", Partitions: 6})) {
				preferred[p.Hosts[0]]++
			}
			if len(preferred) != 3 {
				c.T.Errorf("with hosts starting %v apart the leaders are %v", delay, preferred)
			}
		})
	}
}
