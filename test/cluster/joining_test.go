package cluster_test

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func TestAHostThatCannotBeReachedDoesNotJoinAndSaysWhy(t *testing.T) {
	for name, advertise := range map[string]string{
		"no such machine": "nowhere:7400",
		"another port":    "h2:7401",
		"its HTTP port":   "h2:7480",
		"another host":    "h1:7400",
		"a firewall":      "",
	} {
		t.Run(name, func(t *testing.T) {
			cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
				joiner := c.Add()
				joiner.Config.Advertise = advertise
				if advertise == "" {
					joiner.Config.Advertise = "silent:7400"
					c.Network.Node("silent")
					c.Network.Isolate("silent")
				}
				joiner.Start()
				wantText(c, joiner.WaitFault(), "cannot reach the joining host at \""+joiner.Config.Advertise)
				if hosts := c.WaitHealthy().Hosts; len(hosts) != 1 {
					c.T.Fatalf("the hosts are %+v", hosts)
				}
				put(c, c.Create(c.ClientOn("admin", c.Machines[:1]), kv.SchemaSpec{Name: "s"}), "k", "v")

				joiner.Config.Advertise = ""
				joiner.Start()
				joiner.WaitReady()
			})
		})
	}
}

func TestAClusterDoesNotFormWithAHostThatCannotBeReached(t *testing.T) {
	for unreachable, want := range []string{`advertises "nowhere:7400"`, `cannot reach the joining host at "nowhere:7400"`} {
		cluster.Run(t, 1, func(c *cluster.Cluster) {
			addHosts(c, 2, 2)
			c.Machines[unreachable].Config.Advertise = "nowhere:7400"
			for _, m := range c.Machines {
				m.Start()
			}
			wantText(c, c.Machines[1].WaitFault(), want)
			if c.Machines[0].ID() != 0 {
				c.T.Error("a cluster has formed")
			}
		})
	}
}

func TestASchemaThatIsMadeWhileANewHostIsDownServesAndTheHostCanBeRemoved(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		admin, joiner := c.Client(), c.Add()
		joiner.Start()
		if c.Await("serving", time.Minute) != joiner {
			c.T.Fatal("the host has not joined")
		}
		joiner.PowerOff()
		put(c, c.Create(admin, kv.SchemaSpec{Name: "s"}), "k", "v")
		c.Must(admin.RemoveHost(c.Context(), 2))
		c.WaitHealthy()
	})
}

// wantAnyOtherMayStop stops each other host in turn, and checks that every partition serves meanwhile.
func wantAnyOtherMayStop(c *cluster.Cluster, ready *cluster.Machine) {
	c.T.Helper()
	s := c.Client().Schema(sixPartitions.Name)
	for _, m := range c.Machines {
		if m == ready || !m.Running() {
			continue
		}
		m.Kill()
		for _, key := range keys("a", "b", "c", "d", "e", "f") {
			_, err := s.Put(c.Within(10*time.Second), key, nil)
			c.Must(err)
		}
		m.Start()
		m.WaitReady()
	}
}

func TestAHostThatWasWipedIsReadyOnlyOnceAnotherMayStop(t *testing.T) {
	for name, replace := range map[string]func(*cluster.Cluster, *cluster.Machine){
		"at its old address": func(*cluster.Cluster, *cluster.Machine) {},
		"at another address": func(_ *cluster.Cluster, m *cluster.Machine) { m.Rename("new") },
		"after its former self was removed": func(c *cluster.Cluster, _ *cluster.Machine) {
			c.Must(c.Client().RemoveHost(c.Context(), 3))
		},
		"and restarted while it holds nothing": func(_ *cluster.Cluster, m *cluster.Machine) {
			m.Start()
			time.Sleep(5 * time.Second)
			m.Kill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
				admin := c.Client()
				c.Create(admin, sixPartitions)
				set(c, admin, "host.dead-after=30s")
				wiped := c.WithID(3)
				wiped.Kill()
				wiped.Wipe()
				replace(c, wiped)
				wiped.Start()
				wiped.WaitReady()
				wantAnyOtherMayStop(c, wiped)
			})
		})
	}
}

func TestAHostThatIsReadyStaysSoWhenAnotherFails(t *testing.T) {
	cluster.RunHosts(t, 5, func(c *cluster.Cluster) {
		time.Sleep(5 * time.Second)
		c.WithID(1).Kill()
		time.Sleep(5 * time.Second)
		c.Must(c.WithID(2).Ready())

		// One that starts meanwhile cannot promise that the next may be stopped.
		restarted := c.WithID(5)
		restarted.Kill()
		restarted.Start()
		time.Sleep(5 * time.Second)
		wantText(c, restarted.Ready(), "has 2 of its 3 replicas")
	})
}

func TestAHostIsNotReadyWhileAPartitionHasVotersThatItNoLongerWants(t *testing.T) {
	cluster.RunHosts(t, 5, func(c *cluster.Cluster) {
		admin := c.Client()
		c.Must(admin.DropSchema(c.Context(), kv.DefaultSchema))
		s := c.Create(admin, kv.SchemaSpec{Name: "s", Replicas: 5, Partitions: 400})
		c.WaitHealthy()
		c.Network.SetLatency(50*time.Millisecond, 50*time.Millisecond) // so that shrinking them takes a while
		for _, id := range []kv.HostID{4, 5} {
			c.WithID(id).Kill()
		}
		for _, id := range []kv.HostID{4, 5} {
			c.Must(admin.RemoveHost(c.Context(), id))
		}
		restarted := c.WithID(3)
		restarted.Kill()
		restarted.Start()
		restarted.WaitReady()
		c.WithID(2).Kill()
		_, err := s.PutMany(c.Within(30*time.Second), spreadPairs(400))
		c.Must(err)
	})
}

// spreadPairs returns keys that are spread evenly by their first two bytes.
func spreadPairs(count int) (pairs []kv.Pair) {
	for i := range count {
		pairs = append(pairs, kv.Pair{Key: binary.BigEndian.AppendUint16(nil, uint16(i<<16/count+1))})
	}
	return pairs
}
