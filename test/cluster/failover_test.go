package cluster_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

var sixPartitions = kv.SchemaSpec{Name: "s", SplitAt: keys("b", "c", "d", "e", "f")}

func TestWritesResumeWithinThreeSecondsOfLosingAHost(t *testing.T) {
	for name, lose := range map[string]func(*cluster.Machine){"kill": (*cluster.Machine).Kill, "power": (*cluster.Machine).PowerOff} {
		t.Run(name, func(t *testing.T) {
			cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
				s := c.Create(c.Client(), sixPartitions)
				thick := startCounters(c, s, "a", "b", "c", "d", "e", "f")
				thin := startCounters(c, c.Client(client.Thin()).Schema("s"), "a2", "b2", "c2", "d2", "e2", "f2")
				for _, m := range c.Machines {
					c.WaitSettled(s)
					lose(m)
					time.Sleep(4 * time.Second)
					m.Start()
					c.WaitHealthy()
				}
				longest := max(thick.stop(), thin.stop())
				if c.T.Log("the longest write took", longest); longest > 3*time.Second {
					c.T.Fail()
				}
			})
		})
	}
}

func TestARollingRestartPausesNoWriteForLong(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		load := startCounters(c, c.Create(c.Client(), sixPartitions), "a", "b", "c", "d", "e", "f")
		time.Sleep(2 * time.Second)
		for range 2 {
			for _, m := range c.Machines {
				m.Stop()
				m.Start()
				m.WaitReady()
			}
		}
		longest := load.stop()
		if c.T.Log("the longest write took", longest); longest > time.Second {
			c.T.Fail()
		}
	})
}

func TestAcknowledgedWritesSurviveLossOfPowerEverywhere(t *testing.T) {
	for _, hosts := range []int{1, 3} {
		t.Run(fmt.Sprint(hosts), func(t *testing.T) {
			cluster.RunHosts(t, hosts, func(c *cluster.Cluster) {
				s := c.Create(c.Client(), sixPartitions)
				var pairs []kv.Pair
				for round, prefix := range []string{"a", "b", "c"} {
					// The later rounds are large enough for the logs to be truncated.
					pairs = append(pairs, fill(c, s, prefix, 1+60*round, 50<<10)...)
					for _, m := range c.Machines {
						m.PowerOff()
					}
					for _, m := range c.Machines {
						m.Start()
					}
					wantPairs(c, s, kv.Range{}, pairs)
				}
			})
		})
	}
}

func TestNoWriteIsAcknowledgedBeforeAMajorityHasSyncedIt(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Client().Schema(kv.DefaultSchema)
		hosts := c.WaitSettled(s)[0].Hosts
		for _, stalled := range [][]kv.HostID{hosts[:2], hosts[1:]} {
			put(c, s, "k", "before")
			first, second := c.WithID(stalled[0]).Disk.HoldSyncs(), c.WithID(stalled[1]).Disk.HoldSyncs()
			_, err := s.Put(c.Within(500*time.Millisecond), []byte("k"), []byte("during"))
			first()
			second()
			wantError(c, err, kv.ErrOutcomeUnknown)
		}
	})
}

func TestOneSyncServesManyPartitions(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		s, disk := c.Create(c.Client(), kv.SchemaSpec{Name: "s", Partitions: 64}), c.Machines[0].Disk
		c.WaitHealthy()
		before, release := disk.Syncs(), disk.HoldSyncs()
		var writers sync.WaitGroup
		for i := range 256 {
			writers.Go(func() {
				if _, err := s.Put(c.Context(), []byte{byte(i)}, nil); err != nil {
					c.T.Error(err)
				}
			})
		}
		time.Sleep(50 * time.Millisecond)
		release()
		writers.Wait()
		if syncs := disk.Syncs() - before; syncs > 4 {
			c.T.Errorf("256 writes to 64 partitions took %d syncs", syncs)
		}
	})
}

func TestACutOffLeaderServesNoOldValue(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Client().Schema(kv.DefaultSchema)
		c.WaitSettled(s)
		old := c.Leader(s, "k")
		loyal := c.ClientOn("loyal", []*cluster.Machine{old}, client.Thin()).Schema(kv.DefaultSchema)
		put(c, loyal, "k", "old")
		for _, m := range c.Machines {
			if m != old {
				// The others notice at once, while the leader hears only silence.
				c.Network.Cut(old.Name, m.Name)
				c.Network.Reset(old.Name, m.Name)
			}
		}
		put(c, s, "k", "new")
		_, err := loyal.Get(c.Within(5*time.Second), []byte("k"))
		wantError(c, err, kv.ErrUnavailable)
		c.Network.Heal()
		wantValue(c, loyal, "k", "new")
	})
}

func TestARetryGetsTheFirstResult(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.ClientOn("deaf", c.Machines).Schema(kv.DefaultSchema)
		for round, write := range []func() error{
			func() error { _, err := s.Put(c.Context(), []byte("k"), []byte("1"), client.IfAbsent()); return err },
			func() error { _, err := s.Incr(c.Context(), []byte("k"), 1); return err },
		} {
			c.WaitSettled(s)
			put(c, s, "route", "known")
			put(c, s, "route", "corrected")
			leader := c.Leader(s, "k")
			c.Network.Cut(leader.Name, "deaf")
			done := make(chan error)
			go func() { done <- write() }()
			time.Sleep(100 * time.Millisecond)
			wantValue(c, c.Client().Schema(kv.DefaultSchema), "k", fmt.Sprint(round+1))
			leader.PowerOff()
			c.Must(<-done)
			wantValue(c, s, "k", fmt.Sprint(round+1))
			c.Network.Heal()
			leader.Start()
		}
	})
}

func TestAnIdempotencyKeyHoldsAcrossClientsForItsWindow(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		for _, step := range []struct {
			after time.Duration
			want  int64
		}{{0, 1}, {op.DedupWindow - time.Minute, 1}, {2 * time.Minute, 2}} {
			c.Machines[0].Clock.Step(step.after)
			time.Sleep(15 * time.Second)
			got, err := c.Client().Schema(kv.DefaultSchema).Incr(c.Context(), []byte("n"), 1, client.IdempotencyKey("order-7"))
			if err != nil || got != step.want {
				c.T.Fatalf("after %v more the counter is %d (%v), want %d", step.after, got, err, step.want)
			}
		}
	})
}

func TestClientsCopeWithClocksThatAreHoursOff(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		load := startCounters(c, c.Create(admin, sixPartitions), "a", "b", "c", "d", "e", "f")
		for i, step := range []time.Duration{5 * time.Hour, -9 * time.Hour, 2 * time.Hour} {
			c.Machines[i].Clock.Step(step)
			time.Sleep(12 * time.Second)
			c.Must(admin.SetSetting(c.Context(), "split.load", "7"))
		}
		load.stop()
	})
}

func TestAReplicaBehindTheLogCatchesUpFromAnImage(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Client().Schema(kv.DefaultSchema)
		hosts := c.WaitSettled(s)[0].Hosts
		behind := c.WithID(hosts[2])
		put(c, s, "gone", "soon")
		behind.Kill()
		c.Must(s.DeleteRange(c.Context(), kv.Range{}))
		var pairs []kv.Pair
		for range 12 {
			pairs = fill(c, s, "k", 40, 50<<10)
		}
		_, err := s.Incr(c.Context(), []byte("n"), 1, client.IdempotencyKey("once"))
		c.Must(err)

		behind.Start()
		c.WaitHealthy()
		if c.Logged("took in a partition") != 1 {
			c.T.Fatalf("%d Raft snapshots were sent, want 1", c.Logged("took in a partition"))
		}
		// Only the replica that caught up has the last write, so it must lead.
		c.WithID(hosts[1]).Kill()
		put(c, s, "z", "last")
		behind.PowerOff()
		c.WithID(hosts[0]).Kill()
		behind.Start()
		c.WithID(hosts[1]).Start()
		if leader := c.Leader(s, "k"); leader != behind {
			c.T.Fatalf("%s leads", leader.Name)
		}
		wantPairs(c, s, kv.Range{End: []byte("l")}, pairs)
		if n, err := s.Incr(c.Context(), []byte("n"), 1, client.IdempotencyKey("once")); n != 1 || err != nil {
			c.T.Fatalf("the deduplication record did not come with the Raft snapshot: %d, %v", n, err)
		}
	})
}

func TestASleepingPartitionFailsOver(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Create(c.Client(), kv.SchemaSpec{Name: "s", Partitions: 60})
		put(c, s, "k", "v")
		c.WaitSettled(s)
		time.Sleep(20 * time.Second)
		c.Leader(s, "k").PowerOff()
		time.Sleep(3 * time.Second)
		if status, err := c.Status(); err != nil || status.Unavailable != 0 || status.UnderReplicated != 61+1 {
			c.T.Fatalf("with no request to wake them, the status is %+v, %v", status, err)
		}
		wantValue(c, s, "k", "v")
	})
}

func TestRequestsSucceedAroundOneCut(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.ClientOn("app", c.Machines).Schema(kv.DefaultSchema)
		hosts := c.WaitSettled(s)[0].Hosts
		leader, follower := c.WithID(hosts[0]).Name, c.WithID(hosts[1]).Name
		load := startCounters(c, s, "n")
		for _, cut := range [][2]string{{"app", leader}, {leader, "app"}, {leader, follower}, {follower, leader}} {
			c.Network.Cut(cut[0], cut[1])
			time.Sleep(10 * time.Second)
			c.Network.Heal()
			time.Sleep(5 * time.Second)
		}
		if longest := load.stop(); longest > 3*time.Second {
			c.T.Errorf("a write took %v", longest)
		}
	})
}

func TestIdlePartitionsSendNothing(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		traffic := func() int64 {
			time.Sleep(10 * time.Second)
			before := c.Network.SentBytes()
			time.Sleep(10 * time.Second)
			return c.Network.SentBytes() - before
		}
		// The balancer's look at a stretch of partitions is not their own traffic.
		c.Must(c.Client().PauseBalancer(c.Context()))
		few := traffic()
		c.WaitSettled(c.Create(c.Client(), kv.SchemaSpec{Name: "s", Partitions: 300}))
		if many := traffic(); many > few*11/10 {
			c.T.Errorf("2 idle partitions send %d bytes, and 302 send %d", few, many)
		}
		c.Machines[0].PowerOff()
		if many := traffic(); many > few {
			c.T.Errorf("2 idle partitions send %d bytes, and 302 with a host down send %d", few, many)
		}
	})
}

// One that led a term which is not on its disk could lose power and lead it again,
// with other entries at the same places.
func TestAReplicaLeadsNoTermThatIsNotOnItsDisk(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Client().Schema(kv.DefaultSchema)
		hosts := c.WaitSettled(s)[0].Hosts
		preferred := c.WithID(hosts[0])
		preferred.Kill()
		time.Sleep(5 * time.Second)
		preferred.Start()
		preferred.WaitReady()
		defer preferred.Disk.HoldSyncs()()
		// Meanwhile it is handed the leadership back.
		leaderless := false
		for range 40 {
			time.Sleep(50 * time.Millisecond)
			p, err := s.Locate(c.Context(), nil)
			if c.Must(err); p.Leader == preferred.ID() {
				c.T.Fatal("it leads")
			}
			leaderless = leaderless || p.Leader != hosts[1]
		}
		if !leaderless {
			c.T.Fatal("it was not asked to stand")
		}
	})
}

func TestWritesResumeElsewhereWhileALeadersDiskIsStalled(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Client().Schema(kv.DefaultSchema)
		c.WaitSettled(s)
		load := startCounters(c, s, "a", "b")
		release := c.Leader(s, "a").Disk.HoldSyncs()
		time.Sleep(20 * time.Second)
		status, err := c.Client().Status(c.Context())
		if longest := load.stop(); longest > 5*time.Second || err != nil || status.Healthy {
			c.T.Errorf("a write took %v, and the status is %+v, %v", longest, status, err)
		}
		release()
		c.WaitSettled(s)
	})
}

// A chain cannot try a write again whose answer was lost.
func TestAHostThatIsStoppedAnswersTheWritesThatItHasBegun(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Create(c.Client(), kv.SchemaSpec{Name: "s", Rules: kv.Rules{Replication: kv.Chain}})
		// The head then has a write under way at almost any moment.
		c.Network.SetLatency(5*time.Millisecond, 5*time.Millisecond)
		for _, m := range c.Machines {
			ctx, stop := context.WithCancel(c.Context())
			failed := make(chan error, 1)
			go func(putting context.Context) {
				var err error
				for err == nil && ctx.Err() == nil {
					_, err = s.Put(putting, []byte("k"), nil)
				}
				failed <- err
			}(c.Context())
			time.Sleep(time.Second)
			m.Stop()
			m.Start()
			m.WaitReady()
			stop()
			c.Must(<-failed)
		}
	})
}
