package rounds

import (
	"testing"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/zero"
)

// beginWithOnePartition has the default policies, four hosts, and one partition on the first three. Its
// hosts report what beat says, and show what now says when they are asked.
func beginWithOnePartition(t *testing.T, now *balancer.Partition) (s *story, beat func(bytes int64, rate float64)) {
	policies := balancer.Policies{}.WithDefaults()
	s = begin(t, 4, 3, group{1, 2, 3}, group{1, 2, 3})
	s.decide = policies.Global.Decide
	s.MoveAny = func(id kv.HostID, want balancer.Want) []balancer.Partition {
		if id == 4 {
			return nil
		}
		p := s.survey(schema.Keys(), 1)[0]
		p.Bytes = now.Bytes
		if id == 1 {
			p.OpsPerSecond = now.OpsPerSecond
		}
		current := zero.Stats{Bytes: p.Bytes, OpsPerSecond: p.OpsPerSecond}
		return policies.Host.MoveAny(id, AsReported([]balancer.Partition{p}, want, current, s.Stats[id-1]), want)
	}
	return s, func(bytes int64, rate float64) {
		for i := range 3 {
			s.Stats[i].Bytes = bytes
			s.Stats[i].Vnodes = 1
		}
		s.Stats[0].OpsPerSecond = rate
	}
}

func TestAPartitionThatIsAllOfAHostsUseStaysWhenItsFiguresChange(t *testing.T) {
	const bytes, rate = 100 << 20, 10_000
	for _, inLastBeat := range []float64{0.78, 1, 1.2} {
		for _, whenAsked := range []float64{0.01, 0.5, 0.78, 0.9, 1, 1.2, 3} {
			now := &balancer.Partition{Bytes: bytes, OpsPerSecond: rate}
			s, beat := beginWithOnePartition(t, now)
			beat(bytes, rate)
			s.pass(201)
			beat(int64(inLastBeat*bytes), inLastBeat*rate)
			now.Bytes = int64(inLastBeat * whenAsked * bytes)
			now.OpsPerSecond = inLastBeat * whenAsked * rate
			if _, drafts := s.pass(10); len(drafts) > 0 {
				t.Errorf("at %v times the mean in the last heartbeat, and then %v times that: %s", inLastBeat, whenAsked, drafts[0].Reason)
			}
		}
	}
}

func TestAHotPartitionStillGoesToAHostWithMoreCores(t *testing.T) {
	s, beat := beginWithOnePartition(t, &balancer.Partition{OpsPerSecond: 9000})
	beat(0, 10_000)
	for i, cores := range []int{2, 8, 2, 2} {
		s.Stats[i].Cores = cores
	}
	if _, drafts := s.pass(21); len(drafts) != 1 || drafts[0].To[0] != 2 {
		t.Fatalf("the drafts are %+v", drafts)
	}
}
