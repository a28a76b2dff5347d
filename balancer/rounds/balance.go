package rounds

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

const (
	stretchLength = 1000
	noReason      = "the balancer's policy gave no reason"
)

// balance is one round of the global policy.
func (r *Rounds) balance(s *step) {
	r.census.update(s)
	s.sampleRates(r.census.preferred)
	cluster := &balancer.Cluster{Limits: Limits(s.Table.Settings), Stretch: r.stretch(s)}
	period := cluster.Limits.Period
	r.cooldowns.forget(s.Now, period)
	cluster.MoveAny = func(id kv.HostID, want balancer.Want) []balancer.Partition {
		if !s.host(id).live() {
			return nil
		}
		offers := s.host(id).onScaleOfMean(s.current(s.MoveAny(id, want)))
		return slices.DeleteFunc(offers, func(p balancer.Partition) bool {
			return (want.OpsPerSecond > 0 || want.Leaders) && r.cooldowns.coolingDown(p.ID, s.Now, period)
		})
	}
	for _, h := range s.hosts {
		if h.State != lut.Removed {
			cluster.Hosts = append(cluster.Hosts, balancer.Host{
				ID: h.ID, Zone: h.Zone, Active: h.active(), Away: h.keepsReplicas() && h.silent, Settled: h.settled(),
				CapacityBytes: h.Capacity, Bytes: h.stats.Bytes, Cores: h.stats.Cores, OpsPerSecond: h.rate,
				Vnodes: h.stats.Vnodes, Leaders: h.stats.Leaders, Reports: h.reports,
			})
		}
	}
	if slices.ContainsFunc(cluster.Hosts, func(h balancer.Host) bool { return h.OpsPerSecond >= QuietLoad(s.Table.Settings) }) {
		r.busyAt = new(s.Now)
	}
	cluster.Lull = r.busyAt != nil && s.Now-*r.busyAt < firstCooldownRounds*period
	for _, decision := range r.global.Decide(cluster) {
		p, ok := s.find(&decision.Partition)
		switch reason := cmp.Or(decision.Reason, noReason); {
		case !ok || s.full():
		case decision.MergeLeft:
			s.maybeMerge(p, decision.Partition.Pinned, reason)
		case s.canMove(s.Table.Group(p.Group), decision.Hosts):
			s.draft(plan.Move, p, slices.Clone(decision.Hosts), reason)
			if decision.Hosts[0] != s.Table.Group(p.Group)[0] {
				r.cooldowns.note(decision.Partition.ID, s.Now)
			}
		}
	}
}

// stretch surveys the partitions that the policy may merge in this round.
//
// The merge queue knows only the default policy's limits, and hosts of the first release do not feed it.
// So any other policy, and any cluster at level 1, gets the sweep.
func (r *Rounds) stretch(s *step) []balancer.Partition {
	defaults := balancer.Policies{}.WithDefaults()
	if r.global == defaults.Global && s.Table.Level() >= level.Second {
		return r.mergeQueue.survey(s)
	}
	return r.sweep(s)
}

// sweep surveys the next partitions of the table. It begins with the last partition of the previous
// stretch, so that every two neighbours are seen together.
func (r *Rounds) sweep(s *step) []balancer.Partition {
	keys := kv.Range{Start: r.stretchFrom}
	if keys.Start == nil {
		keys.Start = lut.ZeroRange().End
	}
	r.stretchFrom = nil
	var last []byte
	length := 0
	for p := range s.Table.Partitions(keys) {
		length++
		if length > stretchLength {
			r.stretchFrom = last
			keys.End = p.Range.Start
			break
		}
		last = p.Range.Start
	}
	return s.current(s.Survey([]kv.Range{keys}))
}

// current leaves out partitions that are being changed, or have been since the report.
func (s *step) current(reports []balancer.Partition) []balancer.Partition {
	current := make([]balancer.Partition, 0, len(reports))
	for i := range reports {
		if _, ok := s.find(&reports[i]); ok {
			current = append(current, reports[i])
		}
	}
	return current
}

// find returns the table's partition, if it is as reported and free to change.
func (s *step) find(report *balancer.Partition) (lut.Partition, bool) {
	id := []byte(report.ID)
	if schema, _ := s.Table.Schema(lut.SchemaOf(id)); schema.State != lut.Serving {
		return lut.Partition{}, false
	}
	p, ok := s.Table.PartitionOf(id)
	if !ok {
		return p, false
	}
	sameRange := bytes.Equal(p.Range.Start, id) && lut.UserRange(p.Range).Equal(report.Range)
	sameHosts := slices.Equal(s.Table.Group(p.Group), report.Hosts)
	return p, sameRange && sameHosts && !s.planned(p.Range)
}

// canMove reports whether a policy's move is valid. It also refuses a change in the number of
// replicas, because repair would undo that.
func (s *step) canMove(from, to []kv.HostID) bool {
	for i, id := range to {
		gains := !slices.Contains(from, id) || i == 0 && id != from[0]
		if slices.Contains(to[:i], id) || gains && !s.host(id).active() {
			return false
		}
	}
	return len(to) == len(from) && !slices.Equal(to, from)
}

func (s *step) maybeMerge(right lut.Partition, pinned bool, reason string) {
	if pinned || len(right.Range.Start) == op.PrefixBytes {
		return
	}
	left, _ := s.Table.PartitionOf(op.LastKeyBefore(right.Range.Start))
	hosts := s.Table.Group(left.Group)
	if !s.planned(left.Range) && count(s.hostsOf(hosts), (*host).active) == len(hosts) {
		s.drafted[string(left.Range.Start)] = true
		s.draft(plan.Merge, right, hosts, reason)
	}
}
