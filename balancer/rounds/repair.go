package rounds

import (
	"cmp"
	"slices"
	"time"

	"github.com/google/btree"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// scan is the result of the last check for repairs.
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

// defect is a class of partitions that need repair.
type defect struct {
	class
	ids *btree.BTreeG[string]
	// first is the least of ids, and live is the number of each partition's replicas that are live.
	first string
	live  int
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
	r.census.update(s)
	defects := r.census.mostUrgentFirst(s)
	r.scanned = scan{at: s.Now, table: s.Table, silent: silent, defective: len(defects) > 0}
	placer := newPlacer(s)
	for _, d := range defects {
		pending := placer.repair(d, r.census.requirements[d.schema].replicas)
		r.scanned.pending = r.scanned.pending || pending
	}
}

// repair drafts moves for the partitions of a defect, which should have want replicas. It stops at the
// first partition that cannot move now, as the others have the same hosts. It reports whether any
// repair is under way or waits to start.
func (p *placer) repair(d defect, want int) (pending bool) {
	from := p.Table.Group(d.group)
	if d.live <= len(from)/2 {
		return false
	}
	if p.full() {
		return true
	}
	d.ids.Ascend(func(id string) bool {
		partition, _ := p.Table.PartitionOf([]byte(id))
		if p.planned(partition.Range) {
			pending = true
			return true
		}
		to, reason, later := p.repairedHosts(from, want)
		if to == nil {
			pending = pending || later
			return false
		}
		p.draft(plan.Move, partition, to, reason)
		pending = true
		return !p.full()
	})
	return pending
}

// mostUrgentFirst returns the defects: that of the zero partition first, and then those with the
// fewest live replicas.
func (c *census) mostUrgentFirst(s *step) []defect {
	defects := make([]defect, 0, len(c.defects))
	for of, ids := range c.defects {
		first, _ := ids.Min()
		live := count(s.hostsOf(s.Table.Group(of.group)), (*host).live)
		defects = append(defects, defect{class: of, ids: ids, first: first, live: live})
	}
	slices.SortFunc(defects, func(a, b defect) int {
		return cmp.Or(compareBools(a.schema != 0, b.schema != 0), cmp.Compare(a.live, b.live), cmp.Compare(a.first, b.first))
	})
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
