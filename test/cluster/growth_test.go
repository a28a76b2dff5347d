package cluster_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func TestAnIdleHostFreesTheSpaceOfRemovedRecords(t *testing.T) {
	for name, remove := range map[string]func(*cluster.Cluster, *client.Schema, []kv.Pair){
		"by a range": func(c *cluster.Cluster, s *client.Schema, _ []kv.Pair) {
			c.Must(s.DeleteRange(c.Context(), kv.Prefix([]byte("k"))))
		},
		"one by one": func(c *cluster.Cluster, s *client.Schema, pairs []kv.Pair) {
			for _, pair := range pairs {
				_, err := s.Delete(c.Context(), pair.Key)
				c.Must(err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
				s, host := c.Client().Schema(kv.DefaultSchema), c.Machines[0]
				occupied := func() int64 {
					synctest.Wait()
					engine := openEngine(c, host, host.CopyDisk())
					defer func() { c.Must(engine.Close()) }()
					return engine.Occupied(store.Records.All())
				}
				pairs := fill(c, s, "k", 200, 32<<10)
				host.Stop() // The next start puts the records into files.
				host.Start()
				loaded := occupied()
				remove(c, s, pairs)
				time.Sleep(time.Minute)
				if left := occupied(); left > loaded/4 || c.Logged("reclaiming the space of removed records") != 1 {
					c.T.Errorf("the records took %d KiB, and %d KiB after their removal", loaded>>10, left>>10)
				}
			})
		})
	}
}

func TestARecordIsRemovedOnTimeAfterSplitsMergesAndRestarts(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s"}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		for i, change := range []func(){
			func() { c.Must(s.Split(c.Context(), []byte("m"))) },
			func() { c.Must(s.Merge(c.Context(), []byte("m"))) },
			func() {
				leader := c.WithID(locate(c, s, "x").Leader)
				leader.Kill()
				leader.Start()
			},
		} {
			key := fmt.Sprint("x", i)
			put(c, s, key, "v", client.TTL(20*time.Second))
			expires := wantValue(c, s, key, "v").Expires
			change()
			for event, err := range s.Watch(c.Context(), kv.Only([]byte(key))) {
				c.Must(err)
				if event.Kind == kv.EventExpire {
					break
				}
			}
			if late := time.Since(expires); late < 0 || late > time.Second {
				c.T.Errorf("after change %d an expiry is %v late", i, late)
			}
		}
	})
}
