package cluster_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func set(c *cluster.Cluster, admin *client.Client, settings ...string) {
	c.T.Helper()
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		c.Must(admin.SetSetting(c.Context(), name, value))
	}
}

// decided counts the decisions whose action begins with a word.
func decided(c *cluster.Cluster, admin *client.Client, word string) (count int) {
	c.T.Helper()
	decisions, err := admin.Decisions(c.Context(), 10_000)
	c.Must(err)
	for _, d := range decisions {
		if strings.HasPrefix(d.Action, word) {
			count++
		}
	}
	return count
}

// waitStill waits until the cluster has decided nothing for a while.
func waitStill(c *cluster.Cluster, admin *client.Client, quiet time.Duration) kv.Status {
	c.T.Helper()
	c.Eventually(func() error {
		before := decided(c, admin, "")
		if time.Sleep(quiet); decided(c, admin, "") != before {
			last, _ := admin.Decisions(c.Context(), 5)
			return fmt.Errorf("it is still deciding: %+v", last)
		}
		return nil
	})
	return c.WaitTidy()
}

func waitState(c *cluster.Cluster, id kv.HostID, want kv.HostState) {
	c.T.Helper()
	c.Eventually(func() error {
		status, err := c.Status()
		if !slices.ContainsFunc(status.Hosts, func(h kv.Host) bool { return h.ID == id && h.State == want }) {
			return fmt.Errorf("host %d is not %s: %+v, %w", id, want, status, err)
		}
		return nil
	})
}

// readers reads the keys that pick gives at about a rate, until it is stopped.
func readers(c *cluster.Cluster, s *client.Schema, perSecond int, pick func(*rand.Rand) string) (stop func()) {
	const callers = 10
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for i := range callers {
		running.Go(func() {
			random, pace := rand.New(rand.NewPCG(uint64(i), 0)), time.NewTicker(callers*time.Second/time.Duration(perSecond))
			defer pace.Stop()
			for range pace.C {
				if _, err := s.Get(ctx, []byte(pick(random))); ctx.Err() != nil {
					return
				} else if err != nil {
					c.T.Error(err)
					return
				}
			}
		})
	}
	return func() { cancel(); running.Wait() }
}

func TestAClusterOfOneGrowsToThreeCopiesOfEverything(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		s := c.Create(c.Client(), sixPartitions)
		pairs := fill(c, s, "k", 50, 100)
		load := startCounters(c, s, "a", "f")
		c.Add().Start()
		c.WaitHealthy()
		last := c.Add()
		last.Config.Join = []string{"h2:7400"}
		last.Start()
		for _, h := range c.WaitTidy().Hosts {
			if h.Vnodes != 7 {
				c.T.Errorf("host %d has %d vnodes", h.ID, h.Vnodes)
			}
		}
		load.stop()
		c.Machines[0].PowerOff()
		// This client was only ever given the first host's address.
		wantPairs(c, s, kv.Prefix([]byte("k")), pairs)
		c.Create(c.Client(), kv.SchemaSpec{Name: "the-zero-partition-grew-too"})
	})
}

func TestAClusterSplitsSpreadsRepairsAndDrains(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "split.size=16KiB", "balance.period=1s", "host.dead-after=10s")
		s := admin.Schema(kv.DefaultSchema)
		pairs := fill(c, s, "user", 3000, 100)
		load := startCounters(c, s, "a", "z")
		for range 3 {
			c.Add().Start()
		}
		var fullest, total int64
		for _, h := range waitStill(c, admin, 10*time.Second).Hosts {
			fullest, total = max(fullest, h.Bytes), total+h.Bytes
		}
		if c.T.Logf("the fullest host has %.3f times the mean", float64(6*fullest)/float64(total)); fullest*6*100 > total*115 {
			c.T.Fail()
		}

		moves := decided(c, admin, "move")
		c.WithID(2).Kill()
		time.Sleep(5 * time.Second)
		c.WithID(2).Start()
		if waitStill(c, admin, 15*time.Second); decided(c, admin, "move") != moves {
			c.T.Error("a short restart moved something")
		}

		c.WithID(1).PowerOff()
		waitState(c, 1, kv.HostDead)
		c.WaitTidy()
		c.Must(admin.RemoveHost(c.Context(), 1))
		c.Must(admin.DrainHost(c.Context(), 2))
		c.Must(admin.DrainHost(c.Context(), 3))
		wantError(c, admin.DrainHost(c.Context(), 4), kv.ErrRefused)
		for _, id := range []kv.HostID{2, 3} {
			waitState(c, id, kv.HostDrained)
			c.Must(admin.RemoveHost(c.Context(), id))
			wantError(c, c.WithID(id).WaitFault(), kv.ErrRefused)
		}
		c.WithID(1).Start()
		wantError(c, c.WithID(1).WaitFault(), kv.ErrRefused)
		if status := c.WaitTidy(); len(status.Hosts) != 3 {
			c.T.Errorf("the status is %+v", status)
		}
		load.stop()
		wantPairs(c, s, kv.Prefix([]byte("user")), pairs)
	})
}

func TestASchemaTakesTheReplicasThatItIsAlteredTo(t *testing.T) {
	byHand(t, 5, sixPartitions, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		load := startCounters(c, s, "a", "f")
		for _, replicas := range []int{5, 1, 3} {
			c.Must(admin.AlterSchema(c.Context(), "s", kv.SchemaChange{Replicas: replicas}))
			c.Eventually(func() error {
				partitions, err := s.Partitions(c.Context())
				if slices.ContainsFunc(partitions, func(p kv.Partition) bool { return len(p.Hosts) != replicas }) {
					return fmt.Errorf("want %d replicas: %+v", replicas, partitions)
				}
				return err
			})
			c.WaitTidy()
		}
		load.stop()
	})
}

func TestTheManagerWaitsWhileMostHostsLookDead(t *testing.T) {
	byHand(t, 7, kv.SchemaSpec{Name: "s", Partitions: 14}, func(c *cluster.Cluster, admin *client.Client, _ *client.Schema) {
		set(c, admin, "host.dead-after=5s")
		for id := range kv.HostID(4) {
			c.Network.Isolate(c.WithID(id + 4).Name)
		}
		time.Sleep(time.Minute)
		c.Network.Heal()
		if waitStill(c, admin, 10*time.Second); decided(c, admin, "move")+decided(c, admin, "give") != 0 {
			c.T.Error("it acted")
		}
	})
}

func TestWritesAreSlowedBeforeAPartitionIsTwiceTheLimit(t *testing.T) {
	const limit = 256 << 10
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "split.size=256KiB")
		// A split now takes long enough for the writers to run far past the limit.
		c.Network.SetLatency(20*time.Millisecond, 20*time.Millisecond)
		s := admin.Schema(kv.DefaultSchema)
		ctx, stop := context.WithCancel(context.Background())
		largest := make(chan int64)
		go func() {
			var most int64
			for ctx.Err() == nil {
				partitions, _ := s.Partitions(ctx)
				for _, p := range partitions {
					most = max(most, p.Bytes)
				}
			}
			largest <- most
		}()
		pairs := fill(c, s, "t", 1500, 2000)
		stop()
		if most := <-largest; most > 2*limit || most <= limit {
			c.T.Errorf("the largest partition had %d bytes", most)
		}
		wantPairs(c, s, kv.Range{}, pairs)
	})
}

func TestRisingKeysLeaveFullPartitionsBehind(t *testing.T) {
	const limit = 256 << 10
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "split.size=256KiB")
		s := admin.Schema(kv.DefaultSchema)
		pairs := fill(c, s, "t", 10_000, 200)
		waitStill(c, admin, 5*time.Second)
		partitions := c.WaitSettled(s)
		for _, p := range partitions[:len(partitions)-1] {
			if p.Bytes < limit*8/10 || p.Bytes > limit {
				c.T.Errorf("%q has %d bytes", p.Range.Start, p.Bytes)
			}
		}
		wantPairs(c, s, kv.Range{}, pairs)
	})
}

func TestARecordLargerThanAPartitionCanStillBeWritten(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "split.size=16KiB")
		start := time.Now()
		for range 50 {
			put(c, admin.Schema(kv.DefaultSchema), "k", strings.Repeat("v", 100<<10))
		}
		if took := time.Since(start); took > time.Second || decided(c, admin, "split") != 0 {
			c.T.Errorf("it took %v and %d splits", took, decided(c, admin, "split"))
		}
	})
}

func TestAHotRangeIsSpreadAndAHotKeyIsLeftAlone(t *testing.T) {
	cluster.RunHosts(t, 4, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "split.load=30", "balance.period=1s")
		s := c.Create(admin, kv.SchemaSpec{Name: "s", SplitAt: keys("k000500")})
		fill(c, s, "k", 1000, 10)

		stop := readers(c, s, 100, func(*rand.Rand) string { return "k000007" })
		time.Sleep(15 * time.Second)
		if stop(); decided(c, admin, "split") != 0 {
			c.T.Errorf("one hot key has made the boundaries %q", boundaries(c, s))
		}

		stop = readers(c, s, 400, func(r *rand.Rand) string { return fmt.Sprintf("k%06d", r.IntN(400)) })
		waitStill(c, admin, 12*time.Second)
		led, total := map[kv.HostID]float64{}, 0.0
		for _, p := range c.WaitSettled(s) {
			led[p.Leader], total = led[p.Leader]+p.OpsPerSecond, total+p.OpsPerSecond
		}
		for host, rate := range led {
			if rate > 1.25*total/4 || total < 350 {
				c.T.Errorf("host %d leads %.0f of %.0f operations a second", host, rate, total)
			}
		}
		stop()

		// Each halving of the partitions can take a quiet minute under a new leader.
		time.Sleep(5 * time.Minute)
		c.Eventually(func() error {
			if got := boundaries(c, s); !slices.Equal(got, []string{"k000500"}) {
				return fmt.Errorf("with the load gone the boundaries are %q", got)
			}
			return nil
		})
	})
}

func TestASplitForLoadDoesNotCutThroughMostTransactions(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "split.load=30", "balance.period=1s")
		s := c.Create(admin, kv.SchemaSpec{Name: "s"})
		fill(c, s, "k", 1000, 10)
		readPairs := func(apart int) {
			for i := range 1000 {
				first := i * 37 % (1000 - apart)
				_, err := s.GetMany(c.T.Context(), keys(fmt.Sprintf("k%06d", first), fmt.Sprintf("k%06d", first+apart)))
				if err != nil {
					c.T.Fatal(err)
				}
				time.Sleep(10 * time.Millisecond)
			}
		}
		readPairs(500)
		if decided(c, admin, "split") != 0 {
			c.T.Errorf("transactions on distant keys have made the boundaries %q", boundaries(c, s))
		}
		readPairs(1)
		if decided(c, admin, "split") == 0 {
			c.T.Error("transactions on neighbouring keys have made no split")
		}
	})
}

type splitAtLastKey struct{}

func (splitAtLastKey) Split(v balancer.Vnode, _ balancer.Limits) (split balancer.Split, ok bool) {
	for record := range v.Records {
		split = balancer.Split{Key: slices.Clone(record.Key), Reason: "it is the last"}
	}
	return split, true
}

func TestAProgramCanReplaceAPolicy(t *testing.T) {
	cluster.Run(t, 1, func(c *cluster.Cluster) {
		addHosts(c, 1, 1)
		c.Machines[0].Config.Policies.Vnode = splitAtLastKey{}
		c.Machines[0].Start()
		admin := c.Client()
		s := admin.Schema(kv.DefaultSchema)
		fill(c, s, "k", 6, 1000)
		set(c, admin, "split.size=4KiB")
		waitStill(c, admin, 5*time.Second)
		last, err := admin.Decisions(c.Context(), 1)
		if c.Must(err); !slices.Equal(boundaries(c, s), []string{"k000004", "k000005"}) || last[0].Reason != "it is the last" {
			c.T.Fatalf("the boundaries are %q, after %+v", boundaries(c, s), last)
		}
	})
}
