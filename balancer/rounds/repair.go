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

// scan is what the last look at the whole table saw.
type scan struct {
	at     time.Duration
	table  *lut.Table
	silent []kv.HostID
	// pending says that repairs were under way or waiting their turn, and flawed
	// that any partition was wrong, even if nothing could be done for it.
	pending, flawed bool
}

// due reports whether a partition may need repair. Most changes of the table are
// the balancer's own, so those are looked at only once a period.
func (last *scan) due(s *step, silent []kv.HostID) bool {
	t := s.Table
	if last.table == nil || last.pending || last.flawed && !slices.Equal(silent, last.silent) {
		return true
	}
	changed := t.Version != last.table.Version
	if changed && (t.Paused != last.table.Paused || !slices.Equal(t.Hosts(), last.table.Hosts()) || !slices.Equal(t.Schemas(), last.table.Schemas())) {
		return true
	}
	return (changed || last.flawed) && s.Now-last.at >= t.Settings.BalancePeriod
}

// flaw is a partition that is not as it should be.
type flaw struct {
	partition  lut.Partition
	want, live int
}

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
	flaws := s.flaws()
	r.scanned = scan{at: s.Now, table: s.Table, silent: silent, flawed: len(flaws) > 0}
	placer := newPlacer(s)
	for _, f := range flaws {
		from := s.Table.Group(f.partition.Group)
		if f.live <= len(from)/2 {
			continue
		}
		if s.planned(f.partition.Range) || s.full() {
			r.scanned.pending = true
			continue
		}
		to, reason, later := placer.mend(from, f.want)
		if to != nil {
			s.draft(plan.Move, f.partition, to, reason)
		}
		r.scanned.pending = r.scanned.pending || later || to != nil
	}
}

// flaws returns the most urgent first.
func (s *step) flaws() []flaw {
	keepers, zones := 0, map[string]bool{}
	for _, h := range s.hosts {
		if h.State != lut.Removed {
			keepers++
		}
		if h.keeps() && !s.Table.Paused {
			zones[h.Zone] = true
		}
	}
	var flaws []flaw
	check := func(keys kv.Range, want int) {
		for p := range s.Table.Partitions(keys) {
			hosts := s.hostsOf(s.Table.Group(p.Group))
			if len(hosts) != want || count(hosts, (*host).keeps) < len(hosts) || countZones(hosts) < min(len(hosts), len(zones)) {
				flaws = append(flaws, flaw{partition: p, want: want, live: count(hosts, (*host).live)})
			}
		}
	}
	check(lut.ZeroRange(), min(zero.Replicas, keepers))
	first := len(flaws)
	for _, schema := range s.Table.Schemas() {
		if schema.State == lut.Serving {
			check(schema.ID.Keys(), min(schema.Replicas, keepers))
		}
	}
	slices.SortStableFunc(flaws[first:], func(a, b flaw) int { return cmp.Compare(a.live, b.live) })
	return flaws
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
