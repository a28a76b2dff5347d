package cluster_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func powerOffAll(c *cluster.Cluster, ids ...kv.HostID) {
	for _, id := range ids {
		c.WithID(id).PowerOff()
	}
}

func TestARecoveryCutShortWhileDroppingAHealthyZeroIsFinished(t *testing.T) {
	byHand(t, 5, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		place(c, s, "", 1, 4, 5)
		put(c, s, "k", "v")
		powerOffAll(c, 4, 5)
		time.Sleep(5 * time.Second)
		through := c.ClientOn("op", []*cluster.Machine{c.WithID(1)}, client.Thin())
		start := time.Now()
		planned, err := through.PlanRecovery(c.Context())
		c.Must(err)
		took := time.Since(start)
		ended := make(chan error)
		go func() { _, err := through.Recover(c.Context(), planned); ended <- err }()
		time.Sleep(max(took-700*time.Millisecond, 0))
		victim := c.WithID(3)
		release := victim.Disk.HoldSyncs()
		time.Sleep(2 * time.Second)
		c.Network.Isolate(victim.Name)
		go func() { time.Sleep(time.Millisecond); release() }()
		victim.PowerOff()
		c.Network.Heal()
		victim.Start()
		wantError(c, <-ended, kv.ErrOutcomeUnknown)
		time.Sleep(5 * time.Second)
		recoverCluster(c, through)
		wantValue(c, s, "k", "v")
	})
}

func TestALeftoverOfAWhollyLostPartitionDoesNotBlockRecovery(t *testing.T) {
	byHand(t, 6, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		place(c, s, "", 4, 5, 6)
		put(c, s, "k", "v")
		time.Sleep(time.Second)
		c.WithID(4).Kill()
		time.Sleep(3 * time.Second)
		for i := range kv.HostID(3) {
			c.Must(s.Move(c.Context(), []byte("k"), 4+i, 1+i))
		}
		time.Sleep(10 * time.Second)
		powerOffAll(c, 1, 2, 3)
		c.WithID(4).Start()
		time.Sleep(5 * time.Second)
		recoverCluster(c, admin)
		wantValue(c, s, "k", "v")
	})
}

func leftoverFromBeforeASplit(t *testing.T, stale, other kv.HostID) {
	byHand(t, 7, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		place(c, s, "", stale, other, 6)
		put(c, s, "x", "v")
		time.Sleep(time.Second)
		c.WithID(stale).Kill()
		time.Sleep(3 * time.Second)
		c.Must(s.Move(c.Context(), []byte("a"), stale, 7))
		c.Must(s.Split(c.Context(), []byte("m")))
		for i, from := range []kv.HostID{other, 6, 7} {
			c.Must(s.Move(c.Context(), []byte("x"), from, kv.HostID(1+i)))
		}
		time.Sleep(10 * time.Second)
		powerOffAll(c, 1, 2, 3)
		c.WithID(stale).Start()
		time.Sleep(5 * time.Second)
		recoverCluster(c, admin)
		c.WaitTidy()
		wantValue(c, s, "x", "v")
	})
}

func TestALeftoverOnTheRecoveringHostDoesNotBlockRecovery(t *testing.T) {
	leftoverFromBeforeASplit(t, 4, 5)
}
func TestALeftoverThatIsTheLastCopyOfARangeIsUsed(t *testing.T) { leftoverFromBeforeASplit(t, 5, 4) }

func TestRecoveryKeepsOrNamesASchemaThatSurvivorsHaveNotHeardServes(t *testing.T) {
	for _, quiet := range []kv.HostID{2, 3} {
		for _, wait := range []time.Duration{0, 2 * time.Second, 4 * time.Second} {
			t.Run(fmt.Sprint(quiet, wait), func(t *testing.T) {
				byHand(t, 4, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, admin *client.Client, _ *client.Schema) {
					time.Sleep(wait)
					c.Network.Cut(c.WithID(quiet).Name, c.WithID(4).Name)
					n := c.Create(admin, kv.SchemaSpec{Name: "new", Replicas: 1, SplitAt: keys("b", "c", "d", "e", "f", "g", "h")})
					all := []string{"a", "b", "c", "d", "e", "f", "g", "h"}
					for _, key := range all {
						put(c, n, key, "v")
					}
					powerOffAll(c, 1, 2, 3)
					time.Sleep(5 * time.Second)
					done := recoverCluster(c, admin)
					schemas, err := admin.Schemas(c.Context())
					c.Must(err)
					if !slices.ContainsFunc(done.Losses, func(l kv.Loss) bool { return l.Schema == "new" || strings.HasPrefix(l.Schema, "recovered-") }) {
						c.T.Fatalf("schemas %+v, losses %+v", schemas, done.Losses)
					}
				})
			})
		}
	}
}

// The left partition's leader has an Absorb in its log that nobody else gets.
func abandonedMerge(t *testing.T, lost ...kv.HostID) {
	abandoned := 0
	defer func() {
		if abandoned == 0 {
			t.Error("no merge was given up")
		}
	}()
	for delay := 202 * time.Millisecond; delay < 220*time.Millisecond; delay += 3 * time.Millisecond {
		t.Run(fmt.Sprint(delay), func(t *testing.T) {
			byHand(t, 7, kv.SchemaSpec{Name: "s", SplitAt: keys("m")}, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
				place(c, s, "a", 4, 5, 6)
				place(c, s, "x", 4, 5, 6)
				for range 4 { // The left one has the higher epoch.
					c.Must(s.Move(c.Context(), []byte("a"), 6, 7))
					c.Must(s.Move(c.Context(), []byte("a"), 7, 6))
				}
				put(c, s, "x", "old")
				c.WaitSettled(s)
				a := c.Leader(s, "a")
				others := slices.DeleteFunc([]kv.HostID{4, 5, 6}, func(h kv.HostID) bool { return h == a.ID() })
				c.Network.SetLatency(10*time.Millisecond, 10*time.Millisecond)
				ended := make(chan error)
				go func() { ended <- s.Merge(c.Within(30*time.Second), []byte("m")) }()
				time.Sleep(delay)
				for _, h := range others {
					c.Network.Cut(a.Name, c.WithID(h).Name)
				}
				time.Sleep(150 * time.Millisecond)
				a.PowerOff()
				// A new manager asks for confirmation again, and gives the merge up.
				powerOffAll(c, 1, 2, 3)
				for id := range kv.HostID(3) {
					c.WithID(id + 1).Start()
				}
				err := <-ended
				time.Sleep(30 * time.Second)
				c.Network.SetLatency(time.Millisecond, time.Millisecond)
				if len(boundaries(c, s)) == 0 {
					return // the cut came too late
				}
				wantError(c, err, kv.ErrRefused)
				abandoned++
				c.Network.Heal()
				c.Must(s.Move(c.Context(), []byte("x"), a.ID(), 7))
				c.Must(s.Move(c.Context(), []byte("x"), others[0], 3))
				put(c, s, "x", "new")
				powerOffAll(c, append(others, lost...)...)
				a.Start()
				time.Sleep(5 * time.Second)
				recoverCluster(c, admin)
				time.Sleep(10 * time.Second)
				wantValue(c, c.ClientOn("after", []*cluster.Machine{c.WithID(3)}).Schema("s"), "x", "new")
			})
		})
	}
}

func TestAnAbandonedMergeInASalvagedLogDoesNotStopTheSurvivor(t *testing.T) { abandonedMerge(t) }
func TestAnAbandonedMergeInASalvagedLogLeavesAHealthyNeighbourAlone(t *testing.T) {
	abandonedMerge(t, 1, 2)
}

func TestARefusedCopyCanStillBeRecoveredFromWhenNothingElseIsLeft(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		put(c, s, "k", "v")
		last := c.WithID(3)
		last.Stop()
		older := last.CopyDisk()
		last.Start()
		time.Sleep(2 * time.Second)
		last.Kill()
		last.Disk = older
		last.Start()
		wantError(c, last.WaitFault(), kv.ErrRefused)
		powerOffAll(c, 1, 2)
		last.Config.TrustCopy = true
		last.Start()
		recoverCluster(c, c.Client())
		last.Stop()
		last.Config.TrustCopy = false
		last.Start()
		wantValue(c, s, "k", "v")
	})
}
