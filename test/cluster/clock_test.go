package cluster_test

import (
	"context"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func TestALeadersClockThatWasAheadHasNoLastingCost(t *testing.T) {
	const refusal = "a write was dated too far from the partition"
	// At the first level a client is refused once by each partition, until it knows their clocks.
	for at, allowed := range map[level.Level]int{level.First: 2, level.Second: 0} {
		cluster.Run(t, 1, func(c *cluster.Cluster) {
			addHosts(c, 1, 1)
			leader := c.Machines[0]
			leader.Highest = at
			leader.Start()
			c.WaitHealthy()
			admin := c.Client()
			c.Must(admin.PauseBalancer(c.Context()))
			s := c.Create(admin, kv.SchemaSpec{Name: "s", SplitAt: keys("m")})

			leader.Clock.Step(time.Hour)
			put(c, s, "a", "v")
			leader.Clock.Step(-time.Hour)
			put(c, s, "a", "v")
			put(c, s, "z", "v")
			time.Sleep(25 * time.Minute)

			for _, options := range [][]client.Option{nil, {client.Thin()}} {
				s, before := c.Client(options...).Schema("s"), c.Logged(refusal)
				for range 20 {
					put(c, s, "a", "v")
					put(c, s, "z", "v")
				}
				if refusals := c.Logged(refusal) - before; refusals > allowed {
					c.T.Errorf("at level %d, %d of 40 puts are refused once", at, refusals)
				}
			}
		})
	}
}

func TestAWatcherHearsOfAnExpiryThatAScanHasMadeFinalByAWrongClock(t *testing.T) {
	for name, correct := range map[string]func(leader *cluster.Machine){
		"the clock is set back": func(leader *cluster.Machine) { leader.Clock.Step(-2 * time.Hour) },
		"another host leads":    func(leader *cluster.Machine) { leader.PowerOff() },
	} {
		t.Run(name, func(t *testing.T) {
			cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
				s := c.Client().Schema(kv.DefaultSchema)
				c.WaitSettled(s)
				put(c, s, "k", "v", client.TTL(time.Hour))
				time.Sleep(time.Second)
				ctx, cancel := context.WithTimeout(c.Context(), 20*time.Second)
				defer cancel()
				for event, err := range s.Watch(ctx, kv.Only([]byte("k"))) {
					c.Must(err)
					if event.Kind == kv.EventExpire {
						break
					}
					if event.Kind == kv.EventReady {
						leader := c.Leader(s, "k")
						leader.Clock.Step(2 * time.Hour)
						wantPairs(c, s, kv.Range{}, nil)
						correct(leader)
					}
				}
				c.Must(ctx.Err())
			})
		})
	}
}
