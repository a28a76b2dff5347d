package cluster_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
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

func TestHistoriesAreLinearizableUnderFaultsAndPlans(t *testing.T) {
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
	c.Form(3 + random.IntN(3))
	set(c, c.Client(), fmt.Sprintf("host.dead-after=%ds", 1+random.IntN(6)), "balance.period=500ms")
	s := c.Create(c.Client(), kv.SchemaSpec{Name: "s", SplitAt: keys("b", "c"), Replicas: []int{1, 2, 3, 3, 3, 3}[random.IntN(6)]})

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

	for range 2 {
		admin, changes := c.Client(), rand.New(rand.NewPCG(seed, random.Uint64()))
		callers.Go(func() { rearrange(ctx, c.T, admin.Schema("s"), changes, len(c.Machines)) })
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
	stop()
	callers.Wait()
	c.WaitTidy()
	c.WaitEqual()
	c.Must(h.ReadAll(s))
	admin := c.Client()
	c.T.Logf("%d splits, %d merges, %d moves", decided(c, admin, "split"), decided(c, admin, "merge"), decided(c, admin, "move"))
}

// rearrange asks for random splits, merges and moves until ctx ends.
func rearrange(ctx context.Context, t *testing.T, s *client.Schema, random *rand.Rand, hosts int) {
	for ctx.Err() == nil {
		key := keys("a2", "b", "b2", "c", "c2")[random.IntN(5)]
		call, cancel := context.WithTimeout(ctx, 2*time.Second)
		var err error
		switch random.IntN(4) {
		case 0:
			err = s.Split(call, key)
		case 1:
			err = s.Merge(call, key)
		default:
			err = s.Move(call, key, kv.HostID(1+random.IntN(hosts)), kv.HostID(1+random.IntN(hosts)))
		}
		cancel()
		if err != nil && !slices.ContainsFunc([]error{kv.ErrInvalid, kv.ErrRefused, kv.ErrUnavailable, kv.ErrOutcomeUnknown}, func(kind error) bool { return errors.Is(err, kind) }) {
			t.Error(err)
		}
		time.Sleep(50 * time.Millisecond)
	}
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
