package balancer

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/kv"
)

// shedDisk moves one replica off a host that is too full.
func (r *round) shedDisk(from *account) bool {
	excess := from.disk.over(diskThreshold)
	if excess <= 0 {
		return false
	}
	for _, p := range r.byFit(r.ask(from, &from.forDisk, Want{Bytes: int64(excess) + 1}), excess) {
		to := r.emptiest(p, from)
		if to == nil {
			continue
		}
		if hosts, ok := r.keepingLoad(p, from, to); ok {
			r.decide(p, hosts, fmt.Sprintf("host %d holds %.2f times the mean share of its capacity (%s), and host %d %.2f times",
				from.ID, from.disk.ratio(), r.holding(from), to.ID, to.disk.ratio()))
			return true
		}
	}
	return false
}

// byFit keeps the host's order, but puts first what just ends the excess, and
// last, from the smallest, what would move more than is needed.
func (r *round) byFit(offers []Partition, excess float64) []*Partition {
	rank := func(p *Partition) float64 {
		switch weight := r.weight(p); {
		case weight < excess:
			return 1
		case weight <= 1.2*excess:
			return 0
		default:
			return weight / excess
		}
	}
	list := make([]*Partition, len(offers))
	for i := range offers {
		list[i] = &offers[i]
	}
	slices.SortStableFunc(list, func(a, b *Partition) int { return cmp.Compare(rank(a), rank(b)) })
	return list
}

// emptiest returns the best host to take p, or nil if none would be an improvement.
func (r *round) emptiest(p *Partition, from *account) *account {
	if !r.canCopy(from, p) {
		return nil
	}
	weight, limit := r.weight(p), diskCeiling
	if !r.diskAwaited {
		// Partitions may be too large for any host to stay under the ceiling.
		limit = max(limit, from.disk.with(-weight/4))
	}
	var best *account
	for _, to := range r.usable {
		if after := to.disk.with(weight); after < limit && r.canMove(p, from, to) {
			best, limit = to, after
		}
	}
	return best
}

// keepingLoad returns p's hosts after a move. If the leader is the one to go, the
// least busy takes over, unless that would be too much for it.
func (r *round) keepingLoad(p *Partition, from, to *account) ([]kv.HostID, bool) {
	hosts := replaced(p.Hosts, from.ID, to.ID)
	if !leads(from.ID, p) {
		return hosts, true
	}
	leader := to
	for _, id := range hosts {
		if a := r.accounts[id]; a.free() && a.load.with(p.OpsPerSecond) < leader.load.with(p.OpsPerSecond) {
			leader = a
		}
	}
	harmless := p.OpsPerSecond < slightLoad*leader.load.fair || leader.load.with(p.OpsPerSecond) <= max(loadCeiling, from.load.ratio())
	return ledBy(hosts, leader.ID), harmless
}

func (r *round) holding(a *account) string {
	held := formatBytes(max(0, int64(a.disk.used-float64(a.Vnodes)*r.nominal())))
	if a.CapacityBytes <= 0 {
		return held
	}
	return held + " of " + formatBytes(a.CapacityBytes)
}
