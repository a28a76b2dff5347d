package manager

import (
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

func TestANewSchema(t *testing.T) {
	story(t, "is created on its preferred leader last", func(t *testing.T, c *cluster) {
		c.beginSchema(kv.Disk, []kv.HostID{2, 1, 3})
		c.startManager(reliable)
		pass(time.Second)
		c.wantSchema(lut.Serving)
		if steps := c.stepsSoFar(); slices.Index(steps, "create on 2") != 2 {
			t.Errorf("the steps are %q", steps)
		}
	})
	story(t, "serves once every partition has a majority", func(_ *testing.T, c *cluster) {
		c.setDown(2, true)
		c.setDown(4, true)
		c.beginSchema(kv.Disk, hosts123, hosts124)
		c.startManager(reliable)

		// The first partition has two of its three replicas, but the second has only one.
		pass(time.Minute)
		c.wantSchema(lut.Creating)

		c.setDown(4, false)
		pass(time.Second)
		c.wantSchema(lut.Serving)
	})
}

func TestADrop(t *testing.T) {
	drop := zero.Command{BeginDrop: new("s")}
	story(t, "ends only when every partition has retired", func(t *testing.T, c *cluster) {
		c.addSchema(kv.Disk, hosts123, hosts124)
		c.command(drop)

		// The first manager reaches one of the two partitions.
		stop := c.startManager(cutAfter(1))
		pass(time.Minute)
		stop()
		c.wantSchema(lut.Dropping)

		c.startManager(reliable)
		pass(time.Second)
		want := []string{"retire", "retire", "retire", "command"}
		if steps := c.stepsSoFar(); !slices.Equal(steps, want) || !c.feed.Table().Dropped(schemaID) {
			t.Errorf("the steps are %q, want %q and the schema gone", steps, want)
		}
	})
	story(t, "first abandons the schema's open plans", func(t *testing.T, c *cluster) {
		c.addSchema(kv.Disk, hosts123)
		c.setDown(4, true)
		id := c.propose(moveTo124)
		c.startManager(reliable)
		pass(time.Second)

		// The move is stuck, and would wait for 9 s more.
		c.command(drop)
		pass(time.Second)
		c.wantPlan(id, kv.DecisionAbandoned)
		steps := c.stepsSoFar()
		if slices.Index(steps, "retire") < slices.Index(steps, "finish") || !c.feed.Table().Dropped(schemaID) {
			t.Errorf("the steps are %q, want the plan finished, then the partition retired, and the schema gone", steps)
		}
	})
}
