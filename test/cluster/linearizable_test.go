package cluster_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
	"github.com/caracal-kv/caracal/test/history"
)

var (
	firstSeed = flag.Uint64("cluster.seed", 1, "the first seed of the fault runs")
	seeds     = flag.Uint64("cluster.seeds", 8, "how many seeds the fault runs take")
)

func TestHistoriesAreLinearizableUnderKillsAndCuts(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			h := &history.History{Keys: []string{"a1", "a2", "b1", "b2", "c1", "c2"}, Timeout: 3 * time.Second}
			cluster.Run(t, seed, func(c *cluster.Cluster) { runFaults(c, h, seed) })
			counts := h.Counts()
			if t.Logf("%+v", counts); counts.Reads < 100 || counts.Writes < 100 || counts.Conflicts == 0 {
				t.Error("the run did too little to show anything")
			}
			if err := h.Check(); err != nil {
				t.Error(err)
			}
		})
	}
}

func runFaults(c *cluster.Cluster, h *history.History, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 0))
	c.Network.SetLatency(100*time.Microsecond, time.Duration(1+random.IntN(20))*time.Millisecond)
	c.Form(3 + 2*random.IntN(2))
	s := c.Create(c.Client(), kv.SchemaSpec{Name: "s", SplitAt: keys("b", "c")})

	ctx, stop := context.WithCancel(context.Background())
	var callers sync.WaitGroup
	defer callers.Wait()
	defer stop()
	for i := range len(c.Machines) + 2 {
		through := c.Client()
		if i < len(c.Machines) {
			// One that is bound to a host keeps asking a deposed leader.
			through = c.ClientOn(fmt.Sprint("bound", i), c.Machines[i:i+1], client.Thin())
		}
		callers.Go(func() {
			h.Call(ctx, through.Schema("s"), rand.New(rand.NewPCG(seed, uint64(i+1))), 100*time.Millisecond)
		})
	}

	for range 8 {
		victim, other := c.Leader(s, h.Keys[random.IntN(len(h.Keys))]), c.Machines[random.IntN(len(c.Machines))]
		strike(c, random, victim, other)
		time.Sleep(time.Duration(random.Int64N(int64(4 * time.Second))))
		c.Notef("heal")
		c.Network.Heal()
		for _, m := range c.Machines {
			if !m.Running() {
				m.Start()
			}
		}
		time.Sleep(time.Duration(random.Int64N(int64(2 * time.Second))))
	}
	c.WaitHealthy()
	stop()
	callers.Wait()
	c.Must(h.ReadAll(s))
}

func strike(c *cluster.Cluster, random *rand.Rand, victim, other *cluster.Machine) {
	kind := random.IntN(7)
	c.Notef("fault %d on %s and %s", kind, victim.Name, other.Name)
	switch kind {
	case 0:
		victim.Kill()
	case 1:
		victim.PowerOff()
	case 2:
		for _, m := range c.Machines {
			m.PowerOff()
		}
	case 3:
		c.Network.Isolate(victim.Name)
	case 4:
		c.Network.Cut(other.Name, victim.Name)
		c.Network.Reset(other.Name, victim.Name)
	default:
		// The clients still reach the victim. A reset lets the others notice first.
		for _, m := range c.Machines {
			if m != victim {
				c.Network.Cut(victim.Name, m.Name)
				if kind == 5 {
					c.Network.Reset(victim.Name, m.Name)
				}
			}
		}
	}
}
