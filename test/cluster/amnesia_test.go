package cluster_test

import (
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func TestMemoryResumesWhenOneHostHasRestartedAndAnotherIsRemoved(t *testing.T) {
	inMemory(t, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		pairs := fill(c, s, "k", 20, 100)
		c.WaitEqual()
		restarted := c.WithID(2)
		c.WithID(3).PowerOff()
		restarted.Kill()
		restarted.Start()
		time.Sleep(5 * time.Second)
		c.Eventually(func() error { return admin.RemoveHost(c.Context(), 3) })
		wantPairs(c, s, kv.Range{}, pairs)
		put(c, s, "k000000", "after")
		c.Must(admin.AlterSchema(c.Context(), "s", kv.SchemaChange{Replicas: 2}))
		c.Must(admin.AlterSchema(c.Context(), "default", kv.SchemaChange{Replicas: 2}))
		wantResumed(c, 2, 0)
	})
}

func TestAHaltedMergeKeepsTheWritesOfTheHalfThatHasItsMajority(t *testing.T) {
	spec := kv.SchemaSpec{Name: "s", Rules: abd, Store: kv.Memory, SplitAt: keys("m")}
	byHand(t, 8, spec, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		place(c, s, "a", 4, 5, 6)
		c.Must(s.Move(c.Context(), []byte("a"), c.WaitSettled(s)[0].Hosts[1], 3))
		place(c, s, "m", 7, 8, locate(c, s, "a").Hosts[0])
		c.WaitSettled(s)
		right, behind := []*cluster.Machine{c.WithID(7), c.WithID(8)}, c.WithID(3)
		for _, m := range right {
			m.Kill()
		}
		_ = s.Merge(c.Within(time.Second), []byte("m")) // the plan stays open
		c.Network.Isolate(behind.Name)
		time.Sleep(5 * time.Second)
		put(c, s, "a", "acknowledged")
		for _, m := range right {
			m.Start()
		}
		time.Sleep(3 * time.Second)
		for _, m := range c.Machines {
			c.Network.Reset(m.Name, behind.Name) // what is on its way is lost
		}
		c.Network.Heal()
		c.WaitTidy()
		wantValue(c, s, "a", "acknowledged")
	})
}

func TestTheHalfOfASplitThatNoSurvivorKnowsResumesEmptyAndSaysSo(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s", Store: kv.Memory}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		pairs := fill(c, s, "k", 20, 100)
		c.WaitEqual()
		c.Network.Isolate(c.Machines[2].Name)
		time.Sleep(5 * time.Second)
		c.Must(s.Split(c.Context(), []byte("k000010")))
		for _, m := range c.Machines[:2] {
			m.Kill()
		}
		c.Network.Heal()
		restart(c.Machines[:2]...)
		wantResumed(c, 1, 1)
		wantPairs(c, s, kv.Range{}, pairs[:10])
	})
}

func TestPartitionsInMemoryOnDifferentHostsMerge(t *testing.T) {
	byHand(t, 5, kv.SchemaSpec{Name: "s", Store: kv.Memory, SplitAt: keys("b", "c")}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		place(c, s, "a", 1, 2, 3)
		place(c, s, "b", 3, 4, 5)
		put(c, s, "b", "v")
		c.Must(s.Merge(c.Context(), []byte("b")))
		if wantValue(c, s, "b", "v"); len(boundaries(c, s)) != 1 {
			c.T.Errorf("the boundaries are %q", boundaries(c, s))
		}
	})
}
