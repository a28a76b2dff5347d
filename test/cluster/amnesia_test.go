package cluster_test

import (
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func TestMemoryResumesWhenOneHostHasRestartedAndAnotherIsRemoved(t *testing.T) {
	inMemory(t, 3, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		pairs := fill(c, s, "k", 20, 100)
		c.WaitEqual()
		restarted := c.WithID(2)
		c.WithID(3).PowerOff()
		restarted.Kill()
		restarted.Start()
		time.Sleep(5 * time.Second)
		c.Eventually(func() error { return admin.RemoveHost(c.Context(), 3) })
		wantPairs(c, s, kv.Range{}, pairs)
		put(c, s, "k000000", "after")
		c.Must(admin.AlterSchema(c.Context(), "s", 2))
		c.Must(admin.AlterSchema(c.Context(), "default", 2))
		wantResumed(c, 2, 0)
	})
}
