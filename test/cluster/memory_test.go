package cluster_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func inMemory(t *testing.T, test func(*cluster.Cluster, *client.Client, *client.Schema)) {
	for _, rules := range []kv.Rules{{Replication: kv.Raft}, abd, async, chain} {
		t.Run(string(rules.Replication), func(t *testing.T) {
			byHand(t, 3, kv.SchemaSpec{Name: "s", Rules: rules, Store: kv.Memory, SplitAt: keys("k000010")}, test)
		})
	}
}

// restart ends some hosts at one moment, and starts them again.
func restart(machines ...*cluster.Machine) {
	for _, m := range machines {
		m.Kill()
	}
	for _, m := range machines {
		m.Start()
	}
	for _, m := range machines {
		m.WaitReady()
	}
}

func wantResumed(c *cluster.Cluster, fromSurvivor, empty int) {
	c.T.Helper()
	resumed := c.WaitTidy().Resumed
	if len(resumed) != 1 || resumed[0].Schema != "s" || resumed[0].FromSurvivor != fromSurvivor || resumed[0].Empty != empty {
		c.T.Fatalf("the status has %+v", resumed)
	}
	if warned := strings.Count(c.Log(), `level=WARN msg="a partition in memory has lost`); warned != fromSurvivor+empty {
		c.T.Fatalf("the logs warn of %d partitions", warned)
	}
}

func TestARestartOfEachReadyHostInTurnKeepsWhatIsInMemory(t *testing.T) {
	inMemory(t, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		pairs := fill(c, s, "k", 20, 100)
		for _, m := range c.Machines {
			restart(m)
		}
		wantPairs(c, s, kv.Range{}, pairs)
		if resumed := c.WaitTidy().Resumed; len(resumed) > 0 {
			c.T.Errorf("the status has %+v", resumed)
		}
		c.WaitEqual()
	})
}

func TestMemoryResumesFromTheSurvivorOfTwoRestarts(t *testing.T) {
	inMemory(t, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		pairs := fill(c, s, "k", 20, 100)
		c.WaitEqual()
		before := wantValue(c, s, "k000000", string(pairs[0].Value)).Version
		restart(c.Machines[:2]...)
		wantResumed(c, 2, 0)
		wantPairs(c, s, kv.Range{}, pairs)
		if after := put(c, s, "k000000", "after"); after <= before {
			c.T.Errorf("version %d follows %d", after, before)
		}
		restart(c.Machines[2])
		wantValue(c, s, "k000000", "after")
	})
}

func TestMemoryResumesEmptyWhenAllRestartAndDiskIsUntouched(t *testing.T) {
	inMemory(t, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		fill(c, s, "k", 20, 100)
		put(c, admin.Schema("default"), "k", "on disk")
		restart(c.Machines...)
		wantResumed(c, 0, 2)
		wantPairs(c, s, kv.Range{}, nil)
		put(c, s, "k", "again")
		wantValue(c, s, "k", "again")
		wantValue(c, admin.Schema("default"), "k", "on disk")
	})
}

func TestMemoryTakesWritesWithNoSync(t *testing.T) {
	inMemory(t, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		put(c, s, "k", "first")
		for _, m := range c.Machines {
			defer m.Disk.HoldSyncs()()
		}
		_, err := s.Put(c.Within(time.Second), []byte("k"), []byte("second"))
		c.Must(err)
	})
}

func TestAFullMemoryRefusesWritesAndNothingElse(t *testing.T) {
	const capBytes = 1 << 20
	cluster.Run(t, 1, func(c *cluster.Cluster) {
		m := c.Add()
		m.Config.Join, m.Config.MemoryCapBytes = nil, capBytes
		m.Start()
		m.WaitReady()
		admin := c.Client()
		s := c.Create(admin, kv.SchemaSpec{Name: "s", Store: kv.Memory})
		var stored []kv.Pair
		for {
			pair := kv.Pair{Key: fmt.Appendf(nil, "k%06d", len(stored)), Value: make([]byte, 10<<10)}
			if _, err := s.Put(c.Context(), pair.Key, pair.Value); errors.Is(err, kv.ErrDiskFull) {
				break
			} else if c.Must(err); len(stored) > 2*capBytes/len(pair.Value) {
				c.T.Fatal("the cap is not kept")
			}
			stored = append(stored, pair)
			time.Sleep(20 * time.Millisecond)
		}
		if status, err := c.Status(); err != nil || status.Hosts[0].State != kv.HostFull || len(stored) < 40 {
			c.T.Fatalf("after %d records the status is %+v, %v", len(stored), status, err)
		}
		wantPairs(c, s, kv.Range{}, stored)
		put(c, admin.Schema("default"), "k", "on disk")
		c.Must(s.DeleteRange(c.Context(), kv.Range{}))
		c.Eventually(func() error { _, err := s.Put(c.Context(), []byte("k"), nil); return err })
	})
}

func TestASchemaInMemoryIsDroppedAfterItsHostsRestart(t *testing.T) {
	inMemory(t, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		fill(c, s, "k", 20, 100)
		for _, m := range c.Machines {
			m.Kill()
		}
		for _, m := range c.Machines {
			m.Start()
		}
		c.Must(admin.DropSchema(c.Context(), "s"))
		if status := c.WaitTidy(); status.Partitions != 1 {
			c.T.Errorf("the status is %+v", status)
		}
	})
}

func TestMemoryIsRecoveredFromOneHost(t *testing.T) {
	inMemory(t, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		pairs := fill(c, s, "k", 20, 100)
		c.WaitEqual()
		left := c.WithID(3)
		powerOffAll(c, 1, 2)
		time.Sleep(5 * time.Second)
		recoverCluster(c, c.ClientOn("operator", []*cluster.Machine{left}, client.Thin()))
		s = boundTo(c, left)
		wantPairs(c, s, kv.Range{}, pairs)
		put(c, s, "k000000", "after")
		restart(left)
		wantResumed(c, 0, 2)
		put(c, s, "k000000", "after")
	})
}
