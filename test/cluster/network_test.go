package cluster_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

// storedTerms returns the term of each log on a machine. Unlike a look at who
// leads, it shows an election that the same host has won.
func storedTerms(c *cluster.Cluster, m *cluster.Machine) map[string]uint64 {
	c.T.Helper()
	synctest.Wait() // a host at rest is as good as stopped
	engine, terms := openEngine(c, m, m.CopyDisk()), map[string]uint64{}
	err := engine.Ascend(store.Logs.All(), func(key, value []byte) (bool, error) {
		log, isHead := bytes.CutSuffix(key, make([]byte, 8))
		if !isHead {
			return true, nil
		}
		head, err := codec.Unmarshal[struct{ Term uint64 }](value)
		terms[fmt.Sprintf("%x", log)] = head.Term
		return true, err
	})
	c.Must(errors.Join(err, engine.Close()))
	return terms
}

func TestTheLargestValuesAndATransferOverASlowLinkCauseNoElection(t *testing.T) {
	byHand(t, 4, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		hosts := c.WaitSettled(s)[0].Hosts
		time.Sleep(5 * time.Second)
		witness := c.WithID(hosts[1])
		before := storedTerms(c, witness)

		c.Network.SetBandwidth(1 << 20)
		pairs := fill(c, s, "k", 1, kv.MaxValueBytes)
		wantPairs(c, s, kv.Range{}, pairs)
		c.Must(s.Move(c.Context(), []byte("k"), hosts[2], outsider(c, s, "k")))
		c.WaitEqual()
		if after := storedTerms(c, witness); len(before) == 0 || !maps.Equal(before, after) {
			c.T.Errorf("the terms went from %v to %v", before, after)
		}
	})
}

func TestPipelinedRepliesMatchTheirRequestsThroughAFailover(t *testing.T) {
	byHand(t, 4, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		forwarder := c.WithID(outsider(c, s, "k"))
		through := c.ClientOn("app", []*cluster.Machine{forwarder}, client.Thin()).Schema("s")
		// Requests are in flight nearly all the time, and replies overtake each other.
		c.Network.SetLatency(5*time.Millisecond, 40*time.Millisecond)
		ctx := c.Context()
		running, stop := context.WithCancel(ctx)
		var callers sync.WaitGroup
		defer callers.Wait()
		defer stop()
		for caller := range int64(64) {
			callers.Go(func() {
				// No two replies in the whole test are alike.
				key, by := fmt.Append(nil, "k", caller), 1<<20+caller
				for want := by; running.Err() == nil; want += by {
					sum, incrErr := through.Incr(ctx, key, by)
					record, getErr := through.Get(ctx, key)
					if err := errors.Join(incrErr, getErr); err != nil || sum != want || string(record.Value) != fmt.Sprint(want) {
						c.T.Errorf("%s is %d and reads as %s (%v), want %d", key, sum, record.Value, err, want)
						return
					}
				}
			})
		}
		for _, lose := range []func(*cluster.Machine){(*cluster.Machine).Kill, (*cluster.Machine).PowerOff, (*cluster.Machine).Stop} {
			time.Sleep(time.Second)
			leader := c.Leader(s, "k")
			lose(leader)
			time.Sleep(3 * time.Second)
			leader.Start()
			c.WaitHealthy()
		}
	})
}

func bytesSentDuring(c *cluster.Cluster, d time.Duration) int64 {
	before := c.Network.SentBytes()
	time.Sleep(d)
	return c.Network.SentBytes() - before
}

func TestAClientGetsRoundASwallowedConnectionWithoutAFlood(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		leader := c.WithID(c.WaitSettled(s)[0].Hosts[0])
		load := startCounters(c, c.ClientOn("app", c.Machines).Schema("s"), strings.Split("abcdefghijklmnop", "")...)
		usual := bytesSentDuring(c, 5*time.Second)
		c.Network.Cut("app", leader.Name)
		c.Network.Cut(leader.Name, "app")
		during := max(bytesSentDuring(c, 5*time.Second), bytesSentDuring(c, 5*time.Second))
		longest := load.stop()
		// Each request now takes one hop more.
		if c.T.Logf("a write took %v; traffic went from %d bytes to %d", longest, usual, during); longest > 3*time.Second || during > 2*usual {
			c.T.Fail()
		}
	})
}

func TestCallersOfASilentPartitionFloodNoHost(t *testing.T) {
	const callers, bytesPerCallerSecond = 50, 2000
	byHand(t, 4, kv.SchemaSpec{Name: "s", Replicas: 1}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		place(c, s, "k", 4)
		put(c, s, "k", "v")
		c.Network.Isolate(c.WithID(4).Name)
		idle := bytesSentDuring(c, 10*time.Second)
		var waiting sync.WaitGroup
		for range callers {
			ctx := c.Context()
			waiting.Go(func() {
				if _, err := s.Get(ctx, []byte("k")); err != nil {
					c.T.Error(err)
				}
			})
		}
		each := (bytesSentDuring(c, 10*time.Second) - idle) / callers / 10
		c.Network.Heal()
		waiting.Wait()
		if c.T.Logf("each caller cost %d bytes a second", each); each > bytesPerCallerSecond {
			c.T.Fail()
		}
	})
}

// A transfer is the one election that does not wait for the old leader's
// silence, so no lease would cover it.
func TestALeaderThatMissesTheEndOfItsHandOverServesNoOldValue(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		preferred := c.WithID(c.WaitSettled(s)[0].Hosts[0])
		elsewhere := c.ClientOn("elsewhere", []*cluster.Machine{preferred}, client.Thin()).Schema("s")
		preferred.Stop()
		old := c.Leader(s, "k")
		loyal := c.ClientOn("loyal", []*cluster.Machine{old}, client.Thin()).Schema("s")
		put(c, loyal, "k", "old")
		c.Network.SetLatency(5*time.Millisecond, 5*time.Millisecond)
		preferred.Start()

		// The next leader syncs its own vote as it asks for the others'. At each of its
		// syncs the old leader goes deaf, for less than it takes to be missed, so a
		// write that succeeds meanwhile shows that this was the one.
		for try := range 50 {
			for syncs, ctx := preferred.Disk.Syncs(), c.Context(); preferred.Disk.Syncs() == syncs; time.Sleep(time.Millisecond) {
				c.Must(ctx.Err())
			}
			for _, m := range c.Machines {
				if m != old {
					c.Network.Cut(m.Name, old.Name)
				}
			}
			value := fmt.Sprint("new", try)
			if _, err := elsewhere.Put(c.Within(150*time.Millisecond), []byte("k"), []byte(value)); err == nil {
				if record, err := loyal.Get(c.Within(300*time.Millisecond), []byte("k")); err == nil {
					c.T.Fatalf("%s hears no other host, and serves %q after %q was written", old.Name, record.Value, value)
				}
				// To the old leader this is the end of a pause, with a read waiting.
				time.AfterFunc(100*time.Millisecond, c.Network.Heal)
				wantValue(c, loyal, "k", value)
				return
			}
			c.Network.Heal()
		}
		c.T.Fatal("the hand-over was never caught")
	})
}

func TestTwoHostsMaySwapAddresses(t *testing.T) {
	cluster.RunHosts(t, 4, func(c *cluster.Cluster) {
		s := c.Create(c.Client(), sixPartitions)
		thick := startCounters(c, s, "a", "b", "c", "d", "e", "f")
		thin := startCounters(c, c.Client(client.Thin()).Schema("s"), "a2", "f2")
		for _, pair := range [][2]kv.HostID{{3, 4}, {1, 2}} {
			a, b := c.WithID(pair[0]), c.WithID(pair[1])
			a.Kill()
			b.Kill()
			name := a.Name
			a.Rename(b.Name)
			b.Rename(name)
			a.Start()
			b.Start()
			c.Eventually(func() error {
				for _, h := range c.WaitHealthy().Hosts {
					if h.Address != c.WithID(h.ID).Config.Listen {
						return fmt.Errorf("the table has host %d at %s", h.ID, h.Address)
					}
				}
				return nil
			})
			c.WaitSettled(s)
		}
		thick.stop()
		thin.stop()
		c.WaitEqual()
	})
}

func TestGrowingAndShrinkingWithAHostJustKilledLosesNoQuorum(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "balance.period=1s", "host.dead-after=20s")
		s := c.Create(admin, sixPartitions)
		var pairs []kv.Pair
		for _, prefix := range []string{"ak", "bk", "ck", "dk", "ek", "fk"} {
			pairs = append(pairs, fill(c, s, prefix, 20, 10<<10)...)
		}
		load := startCounters(c, s, "a", "b", "c", "d", "e", "f")
		c.WithID(1).Kill()
		for range 3 {
			m := c.Add()
			m.Config.Join = []string{c.WithID(2).Config.Listen}
			m.Start()
		}
		waitState(c, 1, kv.HostDead)
		c.WithID(1).Start()
		for _, h := range waitStill(c, admin, 5*time.Second).Hosts {
			if h.ID > 3 && h.Vnodes == 0 {
				c.T.Errorf("host %d was given nothing", h.ID)
			}
		}

		// The drains begin before anyone can know that the host is gone.
		c.WithID(4).PowerOff()
		for _, id := range []kv.HostID{5, 6} {
			c.Must(admin.DrainHost(c.Context(), id))
		}
		for _, id := range []kv.HostID{5, 6} {
			waitState(c, id, kv.HostDrained)
			c.Must(admin.RemoveHost(c.Context(), id))
			wantError(c, c.WithID(id).WaitFault(), kv.ErrRefused)
		}
		waitState(c, 4, kv.HostDead)
		c.WaitTidy()
		if longest := load.stop(); longest > 3*time.Second {
			c.T.Errorf("a write took %v", longest)
		}
		c.WaitEqual()
		for prefix := range slices.Chunk(pairs, 20) {
			wantPairs(c, s, kv.Prefix(prefix[0].Key[:2]), prefix)
		}
	})
}

func TestOneFullPartitionAndAFitfulLoadAreNotReshapedForever(t *testing.T) {
	cluster.RunHosts(t, 4, func(c *cluster.Cluster) {
		admin := c.Client()
		set(c, admin, "split.size=256KiB", "split.load=30", "balance.period=1s")
		s := c.Create(admin, sixPartitions)
		// No host can hold this partition and be near the mean.
		fill(c, s, "c", 200, 1000)
		waitStill(c, admin, 20*time.Second)

		var decisions []int
		for range 16 {
			before := decided(c, admin, "")
			stop := readers(c, s, 100, func(r *rand.Rand) string { return fmt.Sprintf("c%06d", r.IntN(200)) })
			time.Sleep(15 * time.Second)
			stop()
			time.Sleep(15 * time.Second)
			decisions = append(decisions, decided(c, admin, "")-before)
		}
		// Unchecked, the balancer goes on at about five decisions a cycle.
		late := 0
		for _, count := range decisions[8:] {
			late += count
		}
		if decisions[0] == 0 || late > 24 || decided(c, admin, "merge") > 0 {
			c.T.Errorf("the decisions in each cycle of the load are %v", decisions)
		}
		time.Sleep(5 * time.Minute)
		waitStill(c, admin, time.Minute)
	})
}
