package cluster_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

// byHand is RunHosts with a schema whose partitions change only when told to.
func byHand(t *testing.T, hosts int, spec kv.SchemaSpec, test func(*cluster.Cluster, *client.Client, *client.Schema)) {
	t.Helper()
	cluster.RunHosts(t, hosts, func(c *cluster.Cluster) {
		admin := c.Client()
		c.Must(admin.PauseBalancer(c.Context()))
		test(c, admin, c.Create(admin, spec))
	})
}

func locate(c *cluster.Cluster, s *client.Schema, key string) kv.Partition {
	c.T.Helper()
	p, err := s.Locate(c.Context(), []byte(key))
	c.Must(err)
	return p
}

// outsider returns a host that is up and has no replica of key's partition.
func outsider(c *cluster.Cluster, s *client.Schema, key string) kv.HostID {
	c.T.Helper()
	hosts := locate(c, s, key).Hosts
	i := slices.IndexFunc(c.Machines, func(m *cluster.Machine) bool { return m.Running() && !slices.Contains(hosts, m.ID()) })
	return c.Machines[i].ID()
}

func boundaries(c *cluster.Cluster, s *client.Schema) (starts []string) {
	c.T.Helper()
	partitions, err := s.Partitions(c.Context())
	c.Must(err)
	for _, p := range partitions[1:] {
		starts = append(starts, string(p.Range.Start))
	}
	return starts
}

func TestSplitsMergesAndMovesReachNoClient(t *testing.T) {
	for _, replicas := range []int{1, 3} {
		t.Run(fmt.Sprint(replicas), func(t *testing.T) {
			byHand(t, 5, kv.SchemaSpec{Name: "s", Replicas: replicas}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
				pairs := fill(c, s, "k", 200, 100)
				thick := startCounters(c, s, "a", "k000050+", "z")
				thin := startCounters(c, c.Client(client.Thin()).Schema("s"), "b", "k000150+", "y")
				for _, key := range []string{"k000100", "k000040", "l"} {
					c.Must(s.Split(c.Context(), []byte(key)))
					// Every replica moves in turn, the leader's first.
					for i := range replicas {
						from, to := locate(c, s, key).Hosts[i], outsider(c, s, key)
						c.Must(s.Move(c.Context(), []byte(key), from, to))
						if hosts := locate(c, s, key).Hosts; hosts[i] != to || len(hosts) != replicas {
							c.T.Fatalf("after a move from %d to %d the hosts are %v", from, to, hosts)
						}
					}
				}
				if got := boundaries(c, s); !slices.Equal(got, []string{"k000040", "k000100", "l"}) {
					c.T.Fatalf("the boundaries are %q", got)
				}
				c.WaitTidy()
				for _, key := range []string{"k000100", "l", "k000040"} {
					c.Must(s.Merge(c.Context(), []byte(key)))
				}
				if longest := max(thick.stop(), thin.stop()); longest > 500*time.Millisecond || len(boundaries(c, s)) != 0 {
					c.T.Errorf("a write took %v, and the boundaries are %q", longest, boundaries(c, s))
				}
				c.Must(errors.Join(s.DeleteRange(c.Context(), kv.Prefix([]byte("k000050+"))), s.DeleteRange(c.Context(), kv.Prefix([]byte("k000150+")))))
				wantPairs(c, s, kv.Prefix([]byte("k")), pairs)
				c.WaitTidy()
			})
		})
	}
}

func TestChangesThatMakeNoSenseAreRefused(t *testing.T) {
	byHand(t, 4, kv.SchemaSpec{Name: "s", SplitAt: keys("m")}, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		ctx, hosts, other := c.Context(), locate(c, s, "").Hosts, outsider(c, s, "")
		wantError(c, s.Merge(ctx, []byte("x")), kv.ErrInvalid)
		wantError(c, s.Merge(ctx, nil), kv.ErrInvalid)
		wantError(c, s.Move(ctx, nil, other, hosts[0]), kv.ErrInvalid)
		wantError(c, s.Move(ctx, nil, hosts[0], hosts[0]), kv.ErrInvalid)
		wantError(c, s.Move(ctx, nil, hosts[0], hosts[1]), kv.ErrInvalid)
		wantError(c, s.Move(ctx, nil, hosts[0], 99), kv.ErrInvalid)
		wantError(c, admin.Schema("nowhere").Split(ctx, nil), kv.ErrNoSchema)
		wantError(c, admin.RemoveHost(ctx, hosts[0]), kv.ErrRefused)
		c.Must(s.Split(ctx, []byte("m")))
		c.WithID(other).Kill()
		wantError(c, s.Move(ctx, nil, hosts[0], other), kv.ErrRefused)
		wantError(c, admin.DrainHost(ctx, hosts[0]), kv.ErrRefused)
		if got := locate(c, s, "").Hosts; !slices.Equal(got, hosts) || !slices.Equal(boundaries(c, s), []string{"m"}) {
			c.T.Fatalf("the hosts are %v and the boundaries %q", got, boundaries(c, s))
		}
	})
}

func TestARetryAfterASplitOrAMergeGetsTheFirstResult(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		deaf := c.ClientOn("deaf", c.Machines).Schema("s")
		for round, change := range []func() error{
			func() error { return s.Split(c.Context(), []byte("m")) },
			func() error { return s.Merge(c.Context(), []byte("m")) },
		} {
			put(c, deaf, "x", "")
			for _, m := range c.Machines {
				c.Network.Cut(m.Name, "deaf")
			}
			sums := make(chan int64, 2)
			for key, opts := range map[string][]client.WriteOption{"n": nil, "o": {client.IdempotencyKey(fmt.Sprint(round))}} {
				go func() {
					sum, _ := deaf.Incr(c.Context(), []byte(key), 1, opts...)
					sums <- sum
				}()
			}
			time.Sleep(3 * time.Second)
			wantValue(c, s, "n", fmt.Sprint(round+1))
			c.Must(change())
			c.Network.Heal()
			if first, second := <-sums, <-sums; first != int64(round+1) || second != first {
				c.T.Fatalf("in round %d the sums are %d and %d", round, first, second)
			}
		}
	})
}

func TestAScanSeesEachKeyOnceThroughSplitsAndMerges(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s", SplitAt: keys("k000100", "k000300")}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		pairs := fill(c, s, "k", 400, 10)
		for _, opts := range [][]client.ScanOption{nil, {client.Reverse()}} {
			seen := 0
			for record, err := range s.Scan(c.Context(), kv.Range{}, opts...) {
				if c.Must(err); string(record.Key) != string(pairs[seen].Key) {
					c.T.Fatalf("record %d is %q", seen, record.Key)
				}
				if seen++; seen%70 == 0 {
					starts := boundaries(c, s)
					c.Must(s.Merge(c.Context(), []byte(starts[seen%len(starts)])))
					c.Must(s.Split(c.Context(), pairs[(seen+45)%len(pairs)].Key))
				}
			}
			if seen != len(pairs) {
				c.T.Fatalf("the scan gave %d records", seen)
			}
			slices.Reverse(pairs)
		}
	})
}

func TestVersionsRiseAcrossAMergeWithAFasterClock(t *testing.T) {
	byHand(t, 2, kv.SchemaSpec{Name: "s", Replicas: 1, SplitAt: keys("m")}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		if partitions := c.WaitSettled(s); partitions[0].Leader == partitions[1].Leader {
			c.Must(s.Move(c.Context(), []byte("m"), partitions[1].Leader, outsider(c, s, "m")))
		}
		c.Leader(s, "x").Clock.Step(time.Hour)
		before := put(c, s, "x", "1")
		c.Must(s.Merge(c.Context(), []byte("m")))
		c.Must(s.Split(c.Context(), []byte("n")))
		if after := put(c, s, "x", "2"); after <= before {
			c.T.Fatalf("version %v came after %v", after, before)
		}
	})
}

func TestAFollowerThatSleptThroughSplitsAndMovesCatchesUp(t *testing.T) {
	for name, overwrites := range map[string]int{"from the log": 0, "from snapshots": 10} {
		t.Run(name, func(t *testing.T) {
			byHand(t, 4, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
				hosts, other := c.WaitSettled(s)[0].Hosts, outsider(c, s, "")
				fill(c, s, "k", 40, 100)
				c.Network.Isolate(c.WithID(hosts[2]).Name)
				for _, key := range []string{"k000010", "k000020", "k000030"} {
					c.Must(s.Split(c.Context(), []byte(key)))
				}
				c.Must(s.Move(c.Context(), []byte("k000010"), hosts[2], other))
				for range overwrites {
					fill(c, s, "a", 40, 50<<10)
				}
				pairs := fill(c, s, "k", 40, 101)
				c.Network.Heal()
				c.WaitTidy()
				c.WithID(hosts[0]).Kill()
				wantPairs(c, s, kv.Prefix([]byte("k")), pairs)
			})
		})
	}
}

func TestAMergeWaitsForEveryReplicaOrIsGivenUp(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s", SplitAt: keys("m")}, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		load := startCounters(c, s, "a", "z")
		c.Machines[2].Kill()
		wantError(c, s.Merge(c.Context(), []byte("m")), kv.ErrRefused)
		c.Machines[2].Start()
		c.Must(s.Merge(c.Context(), []byte("m")))
		load.stop()
		decisions, err := admin.Decisions(c.Context(), 2)
		if c.Must(err); decisions[0].State != kv.DecisionAbandoned || decisions[1].State != kv.DecisionDone || decisions[1].Action != `merge s [start, end) across "m"` {
			c.T.Fatalf("the log ends with %+v", decisions)
		}
	})
}

// Any host may be the manager, a leader or a mere replica when its power fails.
func TestAPlanEndsWhicheverHostFailsAtWhicheverStep(t *testing.T) {
	byHand(t, 4, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		c.Network.SetLatency(4*time.Millisecond, 6*time.Millisecond)
		pairs := fill(c, s, "k", 20, 10)
		load := startCounters(c, s, "a", "z")
		key, turn := []byte("k000010"), 0
		// They are chosen before a change begins, as only this goroutine may look at the machines.
		var from, to kv.HostID
		choose := func() { from, to = locate(c, s, string(key)).Hosts[0], outsider(c, s, string(key)) }
		for after := 10 * time.Millisecond; after < 400*time.Millisecond; after += after/4 + 3*time.Millisecond {
			for _, change := range []func() error{
				func() error { return s.Split(c.Context(), key) },
				func() error { return s.Move(c.Context(), key, from, to) },
				func() error { return s.Merge(c.Context(), key) },
			} {
				// The first host prefers to be the manager, and is struck every other time.
				victim := c.WithID(kv.HostID(1 + turn%2*(1+turn/2%3)))
				turn++
				choose()
				done := make(chan error)
				go func() { done <- change() }()
				time.Sleep(after)
				victim.PowerOff()
				time.Sleep(2500 * time.Millisecond)
				victim.Start()
				if err := <-done; errors.Is(err, kv.ErrRefused) {
					c.WaitHealthy()
					choose()
					c.Must(change())
				} else {
					c.Must(err)
				}
				c.WaitTidy()
			}
		}
		load.stop()
		wantPairs(c, s, kv.Prefix([]byte("k")), pairs)
	})
}

func TestAReplicaMovedAwayAndBackIsANewOne(t *testing.T) {
	byHand(t, 4, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		hosts, other := c.WaitSettled(s)[0].Hosts, outsider(c, s, "")
		put(c, s, "gone", "soon")
		absent := c.WithID(hosts[2])
		absent.PowerOff()
		c.Must(s.Move(c.Context(), nil, hosts[2], other))
		c.Must(s.DeleteRange(c.Context(), kv.Range{}))
		pairs := fill(c, s, "k", 10, 10)
		back := make(chan error)
		go func() { back <- s.Move(c.Context(), nil, hosts[0], hosts[2]) }()
		time.Sleep(time.Second)
		absent.Start()
		c.Must(<-back)
		c.WaitTidy()
		if leader := c.WaitSettled(s)[0].Leader; leader != absent.ID() {
			c.T.Fatalf("host %d leads", leader)
		}
		wantPairs(c, s, kv.Range{}, pairs)
	})
}

func TestASchemaCanBeDroppedWhileItMoves(t *testing.T) {
	byHand(t, 4, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		c.Must(admin.SetSetting(c.Context(), "transfer.rate", "64KiB"))
		fill(c, s, "k", 100, 10<<10)
		from, to := locate(c, s, "").Hosts[0], outsider(c, s, "")
		wantError(c, s.Move(c.Within(2*time.Second), nil, from, to), kv.ErrOutcomeUnknown)
		c.Must(admin.DropSchema(c.Context(), "s"))
		c.WaitTidy()
	})
}

// place moves the partition of key onto just those hosts.
func place(c *cluster.Cluster, s *client.Schema, key string, want ...kv.HostID) {
	for _, to := range want {
		hosts := locate(c, s, key).Hosts
		if !slices.Contains(hosts, to) {
			from := hosts[slices.IndexFunc(hosts, func(h kv.HostID) bool { return !slices.Contains(want, h) })]
			c.Must(s.Move(c.Context(), []byte(key), from, to))
		}
	}
	c.WaitTidy()
}

func TestAReplicaBornOfALateSplitIsClearedAway(t *testing.T) {
	byHand(t, 6, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		place(c, s, "", 4, 5, 6)
		hosts := c.WaitSettled(s)[0].Hosts
		slow := c.WithID(hosts[2])
		for _, h := range hosts[:2] {
			c.Network.Cut(slow.Name, c.WithID(h).Name)
			c.Network.Cut(c.WithID(h).Name, slow.Name)
		}
		time.Sleep(5 * time.Second)
		c.Must(s.Split(c.Context(), []byte("m")))
		c.Must(s.Move(c.Context(), []byte("m"), slow.ID(), 2))
		time.Sleep(5 * time.Second)
		c.Network.Heal()
		c.WaitTidy()
	})
}

func TestAMergeLeavesDataServedWhileTheZeroPartitionIsDown(t *testing.T) {
	for after := 30 * time.Millisecond; after <= 110*time.Millisecond; after += 20 * time.Millisecond {
		t.Run(fmt.Sprint(after), func(t *testing.T) {
			byHand(t, 6, kv.SchemaSpec{Name: "s", SplitAt: keys("m")}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
				place(c, s, "", 4, 5, 6)
				place(c, s, "m", 4, 5, 6)
				put(c, s, "z", "v")
				c.WaitSettled(s)
				c.Network.SetLatency(5*time.Millisecond, 5*time.Millisecond)
				ctx := c.Within(time.Second)
				go func() { _ = s.Merge(ctx, []byte("m")) }()
				time.Sleep(after + 40*time.Millisecond)
				c.WithID(1).PowerOff()
				c.WithID(2).PowerOff()
				if _, err := s.Get(c.Within(time.Minute), []byte("z")); err != nil {
					c.T.Errorf("all three replicas are up: %v", err)
				}
			})
		})
	}
}

func TestAHostReachesAPartitionWhoseFormerHostsHaveGone(t *testing.T) {
	byHand(t, 8, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		place(c, s, "", 4, 5, 6)
		first := c.WithID(c.WaitSettled(s)[0].Hosts[0])
		thin := c.ClientOn("thin", []*cluster.Machine{c.WithID(8)}, client.Thin()).Schema("s")
		// While the preferred host is just back and does not lead, host 8 learns a correction.
		first.Kill()
		time.Sleep(3 * time.Second)
		first.Start()
		for range 10 {
			put(c, thin, "k", "v")
			time.Sleep(100 * time.Millisecond)
		}
		c.WaitHealthy()
		place(c, s, "", 2, 3, 7)
		for _, id := range []kv.HostID{4, 5, 6} {
			c.WithID(id).Kill()
		}
		time.Sleep(5 * time.Second)
		wantValue(c, s, "k", "v")
		// Any call of host 8 to the three shows it that they are gone.
		_, _ = c.ClientOn("status", []*cluster.Machine{c.WithID(8)}, client.Thin()).Status(c.Within(10 * time.Second))
		if _, err := thin.Get(c.Within(time.Minute), []byte("k")); err != nil {
			c.T.Errorf("through host 8: %v", err)
		}
	})
}

// nearTheEndOfAMove moves a partition's only replica to host 4 again and again,
// and runs strike a little further from the end of the move each time.
func nearTheEndOfAMove(t *testing.T, from kv.HostID, strike func(c *cluster.Cluster, atNewHost *client.Schema)) {
	var took time.Duration
	for early := time.Duration(0); early <= 120*time.Millisecond; early += 5 * time.Millisecond {
		byHand(t, 4, kv.SchemaSpec{Name: "s", Replicas: 1}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
			place(c, s, "", from)
			atNewHost := c.ClientOn("app", []*cluster.Machine{c.WithID(4)}, client.Thin()).Schema("s")
			put(c, atNewHost, "k", "v")
			c.Network.SetLatency(5*time.Millisecond, 5*time.Millisecond)
			ctx, start := c.Within(time.Second), time.Now()
			if early == 0 {
				c.Must(s.Move(ctx, nil, from, 4))
				took = time.Since(start)
			} else {
				go func() { _ = s.Move(ctx, nil, from, 4) }()
				time.Sleep(took - early)
				strike(c, atNewHost)
			}
		})
	}
}

func TestAMoveEndsWhenItsOldHostDiesAfterTheSwap(t *testing.T) {
	swapped := 0
	nearTheEndOfAMove(t, 1, func(c *cluster.Cluster, s *client.Schema) {
		c.WithID(1).PowerOff()
		if _, err := s.Get(c.Within(8*time.Second), []byte("k")); err != nil {
			return // the partition still needed its old host
		}
		swapped++
		c.Eventually(func() error {
			if hosts := locate(c, s, "").Hosts; !slices.Equal(hosts, []kv.HostID{4}) {
				return fmt.Errorf("the table has %v", hosts)
			}
			return nil
		})
	})
	if swapped == 0 {
		t.Error("the old host never died late enough")
	}
}

// The new host has left the joint configuration and sent further entries, none of which
// its own disk has, when it loses power.
func TestAReplicaThatForgetsLeavingAJointViewStillGetsALeader(t *testing.T) {
	nearTheEndOfAMove(t, 2, func(c *cluster.Cluster, s *client.Schema) {
		target := c.WithID(4)
		release := target.Disk.HoldSyncs()
		_, _ = s.Put(c.Within(100*time.Millisecond), []byte("late"), nil)
		target.PowerOff()
		release()
		target.Start()
		wantValue(c, s, "k", "v")
	})
}

// The next leader may hear that an entry is committed from a voter before it does from
// the old leader.
func TestAHandOverUnderWritesCostsNoElectionTimeout(t *testing.T) {
	byHand(t, 4, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		c.Network.SetLatency(time.Millisecond, 12*time.Millisecond)
		writers := startCounters(c, s, "a", "b", "c", "d")
		for range 25 {
			c.Must(s.Move(c.Context(), nil, locate(c, s, "").Hosts[0], outsider(c, s, "")))
			c.WaitTidy()
		}
		if longest := writers.stop(); longest > 500*time.Millisecond {
			c.T.Errorf("a write took %v", longest)
		}
	})
}
