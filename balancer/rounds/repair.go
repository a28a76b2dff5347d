package rounds

import (
	"cmp"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// scan is the result of the last check of the whole table.
type scan struct {
	at     time.Duration
	table  *lut.Table
	silent []kv.HostID
	// pending says that repairs were under way or waiting to start, and defective
	// that any partition was wrong, even if nothing could be done for it.
	pending, defective bool
}

// due reports whether a partition may need repair. Most changes of the table are
// the balancer's own, so they cause a check only once a period.
func (last *scan) due(s *step, silent []kv.HostID) bool {
	t := s.Table
	mayNowBeRepairable := last.defective && !slices.Equal(silent, last.silent)
	if last.table == nil || last.pending || mayNowBeRepairable {
		return true
	}
	changed := t.Version != last.table.Version
	if changed && affectsRepair(last.table, t) {
		return true
	}
	return (changed || last.defective) && s.Now-last.at >= t.Settings.BalancePeriod
}

// affectsRepair reports whether two tables differ in their hosts, their schemas or the balancer's pause.
func affectsRepair(old, next *lut.Table) bool {
	return old.Paused != next.Paused || !slices.Equal(old.Hosts(), next.Hosts()) || !slices.Equal(old.Schemas(), next.Schemas())
}

// defect is a partition that needs repair, with the number of replicas that it should have and
// the number that are live.
type defect struct {
	partition  lut.Partition
	want, live int
}

// repair drafts a move for each partition that needs one and still has a live majority.
func (r *Rounds) repair(s *step) {
	var silent []kv.HostID
	for _, h := range s.hosts {
		if h.silent {
			silent = append(silent, h.ID)
		}
	}
	if !r.scanned.due(s, silent) {
		return
	}
	defects := s.defects()
	r.scanned = scan{at: s.Now, table: s.Table, silent: silent, defective: len(defects) > 0}
	placer := newPlacer(s)
	for _, f := range defects {
		from := s.Table.Group(f.partition.Group)
		if f.live <= len(from)/2 {
			continue
		}
		if s.planned(f.partition.Range) || s.full() {
			r.scanned.pending = true
			continue
		}
		to, reason, later := placer.repairedHosts(from, f.want)
		if to != nil {
			s.draft(plan.Move, f.partition, to, reason)
		}
		r.scanned.pending = r.scanned.pending || later || to != nil
	}
}

// defects returns the partitions that need repair: the zero partition first, and then those with
// the fewest live replicas.
func (s *step) defects() []defect {
	hostCount := 0
	zones := map[string]bool{}
	for _, h := range s.hosts {
		if h.State != lut.Removed {
			hostCount++
		}
		if h.keepsReplicas() && !s.Table.Paused {
			zones[h.Zone] = true
		}
	}
	var defects []defect
	check := func(keys kv.Range, want int) {
		for p := range s.Table.Partitions(keys) {
			hosts := s.hostsOf(s.Table.Group(p.Group))
			if len(hosts) != want || count(hosts, (*host).keepsReplicas) < len(hosts) || countZones(hosts) < min(len(hosts), len(zones)) {
				defects = append(defects, defect{partition: p, want: want, live: count(hosts, (*host).live)})
			}
		}
	}
	check(lut.ZeroRange(), min(zero.Replicas, hostCount))
	first := len(defects)
	for _, schema := range s.Table.Schemas() {
		if schema.State == lut.Serving {
			check(schema.ID.Keys(), min(schema.Replicas, hostCount))
		}
	}
	slices.SortStableFunc(defects[first:], func(a, b defect) int { return cmp.Compare(a.live, b.live) })
	return defects
}

func (s *step) hostsOf(ids []kv.HostID) []*host {
	hosts := make([]*host, len(ids))
	for i, id := range ids {
		hosts[i] = s.host(id)
	}
	return hosts
}

func count(hosts []*host, is func(*host) bool) (n int) {
	for _, h := range hosts {
		if is(h) {
			n++
		}
	}
	return n
}

func inZone(hosts []*host, zone string) int {
	return count(hosts, func(h *host) bool { return h.Zone == zone })
}

func countZones(hosts []*host) (n int) {
	for i, h := range hosts {
		if inZone(hosts[:i], h.Zone) == 0 {
			n++
		}
	}
	return n
}
