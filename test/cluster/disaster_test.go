package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func recoverCluster(c *cluster.Cluster, through *client.Client) kv.Recovery {
	c.T.Helper()
	planned, err := through.PlanRecovery(c.Context())
	c.Must(err)
	done, err := through.Recover(c.Context(), planned)
	c.Must(err)
	return done
}

func TestServiceReturnsAfterTwoOfThreeHostsAreLost(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "split.load=777")
		s := c.Create(admin, kv.SchemaSpec{Name: "s", SplitAt: keys("k000020", "k000040")})
		if planned, err := admin.PlanRecovery(c.Context()); err != nil || planned.Needed {
			c.T.Fatalf("a healthy cluster plans %+v, %v", planned, err)
		}
		// The survivor has the last writes in its log, and never hears that they are committed.
		survivor := c.WithID(3)
		c.Network.SetLatency(5*time.Millisecond, 5*time.Millisecond)
		pairs := fill(c, s, "k", 60, 100)
		c.WithID(1).PowerOff()
		c.WithID(2).PowerOff()
		time.Sleep(5 * time.Second)

		planned, err := admin.PlanRecovery(c.Context())
		if c.Must(err); !planned.Needed || !planned.ZeroLost || len(planned.Lost) != 2 || len(planned.Losses) != 4 || planned.Losses[0].From != survivor.ID() {
			c.T.Fatalf("the plan is %+v", planned)
		}
		_, err = admin.Recover(c.Context(), kv.Recovery{Lost: planned.Lost[:1]})
		wantError(c, err, kv.ErrRefused)
		recoverCluster(c, admin)
		wantPairs(c, s, kv.Range{}, pairs)
		if setting, err := admin.Setting(c.Context(), "split.load"); err != nil || setting.Value != "777" || !slices.Equal(boundaries(c, s), []string{"k000020", "k000040"}) {
			c.T.Errorf("the setting is %+v (%v), and the boundaries %q", setting, err, boundaries(c, s))
		}
		put(c, s, "after", "the disaster")

		// Together the old hosts would be a majority of every old partition.
		c.WithID(1).Start()
		c.WithID(2).Start()
		wantError(c, c.WithID(1).WaitFault(), kv.ErrRefused)
		wantError(c, c.WithID(2).WaitFault(), kv.ErrRefused)
		for range 2 {
			m := c.Add()
			m.Config.Join = []string{survivor.Config.Listen}
			m.Start()
		}
		c.WaitTidy()
		c.WaitEqual()
		time.Sleep(time.Minute) // for the idle client to hear of the new hosts
		survivor.PowerOff()
		wantValue(c, s, "after", "the disaster")
		c.Create(admin, kv.SchemaSpec{Name: "new"})
	})
}

func TestRecoveryTouchesOnlyWhatHasLostItsMajority(t *testing.T) {
	for name, lost := range map[string][]kv.HostID{"the zero partition whole": {1, 2, 3}, "not the zero partition": {4, 5, 6}} {
		t.Run(name, func(t *testing.T) {
			byHand(t, 7, kv.SchemaSpec{Name: "s", SplitAt: keys("b", "c")}, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
				kept := []kv.HostID{7, 7 - lost[0]}
				place(c, s, "a", lost...)
				place(c, s, "b", lost[0], lost[1], kept[0])
				place(c, s, "c", lost[0], kept[0], kept[1])
				for _, key := range []string{"a", "b", "c"} {
					put(c, s, key, key)
				}
				time.Sleep(time.Second)
				for _, id := range lost {
					c.WithID(id).PowerOff()
				}
				time.Sleep(5 * time.Second)
				load := startCounters(c, s, "counter")
				done := recoverCluster(c, admin)
				losses := slices.DeleteFunc(done.Losses, func(l kv.Loss) bool { return l.Schema != "s" })
				if got := fmt.Sprintf("%q %d %q %d", losses[0].Range, losses[0].From, losses[1].Range, losses[1].From); len(losses) != 2 || got != `{"" "b"} 0 {"b" "c"} 7` || done.ZeroLost != (lost[0] == 1) {
					c.T.Errorf("the recovery is %+v", done)
				}
				c.WaitTidy()
				c.WaitEqual()
				load.stop()
				wantMissing(c, s, "a")
				wantValue(c, s, "b", "b")
				wantValue(c, s, "c", "c")
			})
		})
	}
}

// The disaster strikes in the middle of plans, and the first recovery may be cut
// short by a loss of power.
func TestRecoveryKeepsEveryWriteOutsideTheRangesThatItNames(t *testing.T) {
	cluster.Seeds(t, 8, func(t *testing.T, seed uint64) {
		cluster.Run(t, seed, func(c *cluster.Cluster) { runDisaster(c, rand.New(rand.NewPCG(seed, 4))) })
	})
}

func runDisaster(c *cluster.Cluster, random *rand.Rand) {
	c.Network.SetLatency(time.Millisecond, 8*time.Millisecond)
	c.Form(4 + random.IntN(3))
	admin := c.Client()
	s := c.Create(admin, kv.SchemaSpec{Name: "s", SplitAt: keys("b", "c")})
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for range 3 {
		changes := rand.New(rand.NewPCG(random.Uint64(), 0))
		running.Go(func() { c.Rearrange(ctx, s, changes, len(c.Machines), "a2", "b", "b2", "c", "c2") })
	}
	counted := []string{"a1", "a3", "b1", "b3", "c1", "c3"}
	acknowledged := make([]int64, len(counted))
	for i, key := range counted {
		running.Go(func() {
			for ctx.Err() == nil {
				if n, err := s.Incr(ctx, []byte(key), 1); err == nil {
					acknowledged[i] = n
				}
			}
		})
	}
	time.Sleep(time.Second + time.Duration(random.Int64N(int64(2*time.Second))))
	order := random.Perm(len(c.Machines))
	lost := 2 + random.IntN(len(c.Machines)-2)
	for _, i := range order[:lost] {
		c.Machines[i].PowerOff()
	}
	time.Sleep(time.Duration(random.Int64N(int64(3 * time.Second))))
	stop()
	running.Wait()

	var named []kv.Loss
	for interrupted := random.IntN(2) == 0; ; interrupted = false {
		planned, err := admin.PlanRecovery(c.Context())
		if c.Must(err); !planned.Needed {
			for _, host := range planned.Lost {
				c.Eventually(func() error { return admin.RemoveHost(c.Context(), host.ID) })
			}
			break
		}
		named = append(named, planned.Losses...)
		ended := make(chan error)
		go func() {
			done, err := admin.Recover(c.Context(), planned)
			named = append(named, done.Losses...)
			ended <- err
		}()
		if interrupted {
			time.Sleep(time.Duration(random.Int64N(int64(3 * time.Second))))
			victim := c.Machines[order[lost+random.IntN(len(order)-lost)]]
			victim.PowerOff()
			victim.Start()
		}
		if err := <-ended; !interrupted {
			c.Must(err)
			break
		}
		time.Sleep(3 * time.Second)
	}
	c.WaitTidy()
	c.WaitEqual()
	for i, key := range counted {
		n, err := s.Incr(c.Context(), []byte(key), 0)
		mayLose := slices.ContainsFunc(named, func(l kv.Loss) bool { return l.Schema == "s" && l.Range.Contains([]byte(key)) })
		if err != nil || n > acknowledged[i]+1 || n < acknowledged[i] && !mayLose {
			c.T.Errorf("%s is %d (%v), after %d were acknowledged; the losses are %v", key, n, err, acknowledged[i], named)
		}
	}
}

func TestAnOlderCopyOfADirectoryIsRefusedBeforeItVotes(t *testing.T) {
	for name, restarted := range map[string]bool{"copied while stopped": true, "copied while running": false} {
		t.Run(name, func(t *testing.T) {
			byHand(t, 3, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
				put(c, s, "k", "old")
				first, witness, victim := c.WithID(1), c.WithID(2), c.WithID(3)
				time.Sleep(2 * time.Second)
				older := victim.CopyDisk()
				if restarted {
					victim.Stop()
					older = victim.CopyDisk()
					victim.Start()
				}
				put(c, s, "other", "write")
				time.Sleep(2 * time.Second)
				witness.Kill()
				put(c, s, "k", "new")
				first.Kill()
				victim.Kill()
				victim.Disk = older
				witness.Start()
				victim.Start()
				wantError(c, victim.WaitFault(), kv.ErrRefused)
				witness.Kill()
				wantError(c, victim.TryStart(), kv.ErrRefused)
				witness.Start()
				first.Start()
				wantValue(c, s, "k", "new")
			})
		})
	}
}

func TestAWipedHostJoinsAsANewOne(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "host.dead-after=5s")
		s := admin.Schema(kv.DefaultSchema)
		pairs := fill(c, s, "k", 20, 10)
		for _, m := range []*cluster.Machine{c.Machines[2], c.Machines[0]} {
			old := m.ID()
			m.Kill()
			m.Wipe()
			if m.Start(); m.Config.Bootstrap > 0 {
				// The bootstrap server would otherwise wait to form a second cluster.
				if err := m.WaitFault(); !errors.Is(err, kv.ErrRefused) {
					c.T.Fatal(err)
				}
				m.Config.Bootstrap, m.Config.Join = 0, []string{"h2:7400"}
				m.Start()
			}
			waitState(c, old, kv.HostDead)
			if c.WaitTidy(); m.ID() <= 3 {
				c.T.Fatalf("it is host %d again", m.ID())
			}
		}
		c.WaitEqual()
		wantPairs(c, s, kv.Range{}, pairs)
	})
}
