package cluster_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func TestEmptiedPartitionsMergeAtEachLevelAndUnderANewManager(t *testing.T) {
	for _, oldestHost := range []level.Level{level.First, level.Second} {
		cluster.Run(t, 1, func(c *cluster.Cluster) {
			addHosts(c, 3, 3)
			c.Machines[1].Highest = oldestHost
			for _, m := range c.Machines {
				m.Start()
			}
			c.WaitHealthy()
			admin := c.Client()
			wantLevel(c, admin, int(oldestHost))
			set(c, admin, "split.size=16KiB", "balance.period=1s")
			s := admin.Schema(kv.DefaultSchema)
			fill(c, s, "k", 1000, 100)
			waitStill(c, admin, 15*time.Second)
			if got := boundaries(c, s); len(got) < 5 {
				c.T.Fatalf("the boundaries are %q", got)
			}

			// The first manager hears of the empty partitions, and stops before they have been quiet for long enough.
			set(c, admin, "balance.period=5s")
			c.Must(s.DeleteRange(c.Context(), kv.Range{}))
			time.Sleep(6 * time.Second)
			c.WithID(1).Kill()
			time.Sleep(5 * time.Second)
			c.WithID(1).Start()
			set(c, admin, "balance.period=1s")
			c.Eventually(func() error {
				if got := boundaries(c, s); len(got) > 0 {
					return fmt.Errorf("the boundaries are %q", got)
				}
				return nil
			})
		})
	}
}
