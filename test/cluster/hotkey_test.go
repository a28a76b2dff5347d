package cluster_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func TestTheLeaderOfOneHotKeyStaysThoughItsRateWavers(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		admin := c.Client()
		// A change of settings starts the heartbeats afresh, and here puts them between the rounds.
		time.Sleep(3 * time.Second)
		set(c, admin, "split.load=30")
		s := admin.Schema(kv.DefaultSchema)
		put(c, s, "hot", "v")
		// Each rate lasts a second longer than a period, so the dips come at every point between a
		// heartbeat and a round.
		for i := range 20 {
			stop := readers(c, s, []int{50, 50, 30}[i%3], func(*rand.Rand) string { return "hot" })
			time.Sleep(11 * time.Second)
			stop()
		}
		time.Sleep(30 * time.Second)
		if moves := decided(c, admin, "lead") + decided(c, admin, "move"); moves != 0 {
			c.T.Errorf("there were %d moves", moves)
		}
	})
}
