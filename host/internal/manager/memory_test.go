package manager

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode"
)

// survive gives a host a replica of d whose log ends at an index.
func (c *cluster) survive(host kv.HostID, d lut.Descriptor, index uint64) {
	member, _ := d.On(host)
	replica := vnode.ReplicaInfo{Descriptor: d, Replica: member.Replica, Last: replication.Position{Term: 1, Index: index}}
	c.locked(func() { c.survivors[host] = append(c.survivors[host], replica) })
}

// wantSources checks from which logs the successors were created, in the order of their keys. Zero
// stands for a successor that starts empty.
func (c *cluster) wantSources(want ...lut.LogID) {
	c.t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	slices.SortFunc(c.resumed, func(a, b plan.Successor) int {
		return bytes.Compare(a.Descriptor.Range.Start, b.Descriptor.Range.Start)
	})
	var got []lut.LogID
	for _, successor := range c.resumed {
		got = append(got, successor.Source)
	}
	if !slices.Equal(got, want) {
		c.t.Errorf("the successors are created from the logs %v, want %v", got, want)
	}
}

func TestAPartitionInMemoryThatKeepsItsMajority(t *testing.T) {
	story(t, "gets a new member on the host that has restarted", func(t *testing.T, c *cluster) {
		c.addSchema(kv.Memory, hosts123)
		old := c.snapshot()[0].descriptor
		c.startManager(reliable)
		pass(time.Second)

		c.restart(2)
		pass(time.Second)
		c.wantLayout(`"" on [1 2 3]`)
		c.wantSources()
		now := c.snapshot()[0].descriptor
		if member, _ := now.On(2); now.Log != old.Log || member.Replica < old.NextReplica {
			t.Errorf("the partition has gone from %+v to %+v", old, now)
		}
	})
}

func TestAPartitionInMemoryThatLosesItsMajority(t *testing.T) {
	// loseMajority leaves survivors on hosts 3 and 4, of which host 4 has the longer log.
	loseMajority := func(c *cluster) lut.LogID {
		c.addSchema(kv.Memory, []kv.HostID{1, 2, 3, 4})
		d := c.snapshot()[0].descriptor
		c.survive(3, d, 7)
		c.survive(4, d, 9)
		c.restart(1)
		c.restart(2)
		return d.Log
	}
	story(t, "resumes from the best survivor", func(_ *testing.T, c *cluster) {
		log := loseMajority(c)
		c.startManager(reliable)
		pass(time.Second)
		c.wantLayout(`"" on [4]`)
		c.wantSources(log)
	})
	story(t, "waits for a survivor that does not answer", func(_ *testing.T, c *cluster) {
		log := loseMajority(c)
		c.setDown(4, true)
		c.startManager(reliable)
		pass(time.Minute)
		c.wantSources()

		c.setDown(4, false)
		pass(time.Second)
		c.wantLayout(`"" on [4]`)
		c.wantSources(log)
	})
	story(t, "does without a survivor that is dead", func(_ *testing.T, c *cluster) {
		log := loseMajority(c)
		c.setDown(4, true)
		c.command(zero.Command{Mark: &zero.Mark{Host: 4, Dead: true}})
		c.startManager(reliable)
		pass(time.Second)
		c.wantLayout(`"" on [3]`)
		c.wantSources(log)
	})
	story(t, "gets one successor though two managers pick different survivors", func(_ *testing.T, c *cluster) {
		log := loseMajority(c)
		c.command(zero.Command{Mark: &zero.Mark{Host: 4, Dead: true}})

		// The old manager cannot reach host 4 and picks host 3, but its succession is held up.
		c.setDown(4, true)
		release := make(chan struct{})
		c.startManager(func(step string, deliver func() error) error {
			if step == "succession" {
				<-release
			}
			return deliver()
		})
		pass(time.Second)

		c.setDown(4, false)
		c.startManager(reliable)
		pass(time.Second)
		close(release)
		pass(time.Second)
		c.wantLayout(`"" on [4]`)
		c.wantSources(log)
	})
	story(t, "resumes empty if no replica is left", func(_ *testing.T, c *cluster) {
		c.addSchema(kv.Memory, []kv.HostID{2, 3, 4})
		c.restart(2)
		c.restart(3)
		c.restart(4)
		c.startManager(reliable)
		pass(time.Second)
		c.wantLayout(`"" on [2]`)
		c.wantSources(0)
	})
	story(t, "keeps a split that the table has not heard of", func(_ *testing.T, c *cluster) {
		c.addSchema(kv.Memory, hosts123)
		split := c.propose(splitAtM)
		stop := c.startManager(cutAfter(1))
		pass(time.Second)
		stop()

		halves := c.snapshot()
		c.survive(3, halves[0].descriptor, 9)
		c.survive(3, halves[1].descriptor, 1)
		c.restart(1)
		c.restart(2)
		c.startManager(reliable)
		pass(time.Second)
		c.wantPlan(split, kv.DecisionAbandoned)
		c.wantLayout(`"" on [3], "m" on [3]`)
		c.wantSources(halves[0].descriptor.Log, halves[1].descriptor.Log)
	})
}
