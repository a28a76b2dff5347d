package rounds

import (
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

func TestUnsoundDecisionsAreDropped(t *testing.T) {
	s := begin(t, 5, 3, slices.Repeat([]group{{1, 2, 3}}, 7)...)
	s.setHosts(lut.Host{ID: 5, State: lut.Draining})
	s.openMove(6, group{1, 2, 4})
	p := s.survey(schema.Keys(), 6)
	stale, pinned := p[0], p[1]
	stale.Hosts = group{3, 2, 1}
	pinned.Pinned = true
	s.decide = func(c *balancer.Cluster) []balancer.Decision {
		if len(c.Stretch) != 5 || len(c.MoveAny(1, balancer.Want{})) != 5 {
			t.Error("the policy is shown a partition that is being changed")
		}
		return []balancer.Decision{
			{}, {Partition: p[0]}, {Partition: stale, Hosts: group{1, 2, 4}}, {Partition: p[5], Hosts: group{2, 1, 3}},
			{Partition: p[0], Hosts: group{1, 2, 3}}, {Partition: p[0], Hosts: group{1, 2, 2}}, {Partition: p[0], Hosts: group{1, 2}},
			{Partition: p[0], Hosts: group{1, 2, 5}}, {Partition: p[0], Hosts: group{1, 2, 9}},
			{Partition: p[0], MergeLeft: true}, {Partition: pinned, MergeLeft: true},

			{Partition: p[0], Hosts: group{4, 2, 3}},
			{Partition: p[0], Hosts: group{2, 1, 3}}, {Partition: p[1], MergeLeft: true},
			{Partition: p[3], MergeLeft: true},
			{Partition: p[2], Hosts: group{2, 1, 3}}, {Partition: p[4], MergeLeft: true},
		}
	}
	_, drafts := s.pass(11)
	if len(drafts) != 2 || !slices.Equal(drafts[0].To, group{4, 2, 3}) || drafts[1].Kind != plan.Merge || string(drafts[1].Key) != p[3].ID {
		t.Fatalf("the drafts are %+v", drafts)
	}
}

// watchHosts keeps what the policy was last told.
func (s *story) watchHosts() *[]balancer.Host {
	hosts := new([]balancer.Host)
	s.decide = func(c *balancer.Cluster) []balancer.Decision { *hosts = c.Hosts; return nil }
	return hosts
}

func TestAHostSettlesAfterItsPlansEnd(t *testing.T) {
	s := begin(t, 4, 3, group{1, 2, 3}, group{1, 2, 3}, group{1, 2, 3})
	hosts := s.watchHosts()
	expect := func(seconds int, want ...bool) {
		t.Helper()
		s.pass(seconds)
		if !slices.EqualFunc(*hosts, want, func(h balancer.Host, settled bool) bool { return h.Settled == settled }) {
			t.Fatalf("at %v the hosts are %+v", s.Now, *hosts)
		}
	}
	s.openMove(1, group{1, 2, 4})
	s.openMove(2, group{1, 2, 3})
	s.Plans[1].Kind = plan.Split
	expect(17, true, true, false, false)
	s.Plans = nil
	expect(4, true, true, false, false)
	expect(10, true, true, true, true)
}

func TestRatesAreAveragedButFollowAShift(t *testing.T) {
	s := begin(t, 1, 1, group{1})
	hosts := s.watchHosts()
	s.pass(1)
	for _, round := range []struct {
		reported, want float64
		settled        bool
	}{{90, 90, true}, {110, 100, true}, {0, 100, false}, {100, 100, true}, {500, 100, false}, {500, 500, true}} {
		s.Stats[0].OpsPerSecond = round.reported
		s.pass(10)
		if (*hosts)[0].OpsPerSecond != round.want || (*hosts)[0].Settled != round.settled {
			t.Fatalf("after %+v the host is %+v", round, *hosts)
		}
	}
}

func TestThePolicyIsNotAskedWhilePaused(t *testing.T) {
	s := begin(t, 1, 1, group{1})
	hosts := s.watchHosts()
	s.change(func(d *lut.Delta) { d.Head.Paused = true })
	s.pass(60)
	if *hosts != nil {
		t.Fatal("it was asked")
	}
}

func TestStretchesWalkTheTableAndOverlap(t *testing.T) {
	s := begin(t, 1, 1, slices.Repeat([]group{{1}}, 2201)...)
	var ends []string
	s.decide = func(c *balancer.Cluster) []balancer.Decision {
		ends = append(ends, c.Stretch[0].ID, c.Stretch[len(c.Stretch)-1].ID)
		return nil
	}
	s.pass(41)
	if !slices.EqualFunc(ends, []int{1, 1000, 1000, 1999, 1999, 2200, 1, 1000}, func(id string, n int) bool { return id == string(keyOf(n)) }) {
		t.Fatalf("the stretches end at %q", ends)
	}
}

func TestImbalanceWeighsByCapacity(t *testing.T) {
	s := begin(t, 4, 1, group{1})
	if disk, load := Imbalance(s.Table, s.Stats); disk != 1 || load != 1 {
		t.Fatalf("an empty cluster has %v and %v", disk, load)
	}
	s.setHosts(lut.Host{ID: 1, Capacity: 100}, lut.Host{ID: 2, Capacity: 300}, lut.Host{ID: 4, Dead: true})
	for i := range s.Stats {
		s.Stats[i].Bytes, s.Stats[i].Cores = 50, 2
	}
	s.Stats[1].OpsPerSecond = 10
	if disk, load := Imbalance(s.Table, s.Stats); disk != 2 || load != 3 {
		t.Fatalf("the imbalance is %v and %v", disk, load)
	}
}
