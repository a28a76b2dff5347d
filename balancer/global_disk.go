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
	offers := r.ask(from, &from.forDisk, Want{Bytes: int64(excess) + 1})
	for _, p := range r.byFit(offers, excess) {
		to := r.emptiest(p, from)
		if to == nil {
			continue
		}
		if hosts, ok := r.keepingLoad(p, from, to); ok {
			r.decide(p, hosts, fmt.Sprintf("host %d holds %.2f times the mean share of its capacity (%s), and host %d holds %.2f times",
				from.ID, from.disk.ratio(), r.holding(from), to.ID, to.disk.ratio()))
			r.diskMoves++
			return true
		}
	}
	return false
}

// byFit puts first the offers that lead to the fewest bytes being moved beyond
// the excess, looking one move ahead. Among those it keeps the host's order.
func (r *round) byFit(offers []Partition, excess float64) []*Partition {
	weights := make([]float64, len(offers))
	for i := range offers {
		weights[i] = r.weight(&offers[i])
	}
	slices.Sort(weights)
	grain := max(1, float64(r.Limits.SplitBytes)/nominalDivisor)
	fits := make([]offer, len(offers))
	for i := range offers {
		rest := excess - r.weight(&offers[i])
		waste := max(0, -rest)
		if next, _ := slices.BinarySearch(weights, rest); rest > 0 && next < len(weights) {
			waste = weights[next] - rest
		}
		fits[i] = offer{partition: &offers[i], class: int(waste / grain)}
	}
	slices.SortStableFunc(fits, func(a, b offer) int { return cmp.Compare(a.class, b.class) })
	list := make([]*Partition, len(fits))
	for i, fit := range fits {
		list[i] = fit.partition
	}
	return list
}

// emptiest returns the best host to take p, or nil if none would be an improvement.
func (r *round) emptiest(p *Partition, from *account) *account {
	if !r.canCopy(from, p) {
		return nil
	}
	// Partitions may be too large for any host to stay under the ceiling.
	weight := r.weight(p)
	limit := max(diskCeiling, from.disk.with(-weight/4))
	var best *account
	for _, to := range r.active {
		switch after := to.disk.with(weight); {
		case after >= limit || !r.keepsZones(p, from, to):
		case r.canCopy(to, p):
			best = to
			limit = after
		case after < diskCeiling && limit > diskCeiling:
			// This host is only busy. Waiting for it is better than moving the bytes twice.
			best = nil
			limit = diskCeiling
		}
	}
	return best
}

// keepingLoad returns p's hosts after a move. If the leader's replica moves, the least busy of
// the hosts takes over the leadership. The result is false if that would overload that host.
func (r *round) keepingLoad(p *Partition, from, to *account) ([]kv.HostID, bool) {
	hosts := replaced(p.Hosts, from.ID, to.ID)
	if !leads(from.ID, p) {
		return hosts, true
	}
	leader := to
	for _, id := range hosts {
		if a := r.accounts[id]; a.free() && (a.load.with(p.OpsPerSecond) < leader.load.with(p.OpsPerSecond) || r.endsIdle(leader, p)) {
			leader = a
		}
	}
	harmless := p.OpsPerSecond < slightLoad*leader.load.fair || leader.load.with(p.OpsPerSecond) <= max(loadCeiling, from.load.ratio())
	return ledBy(hosts, leader.ID), harmless && !r.endsIdle(leader, p)
}

// holding describes a host's bytes and capacity, for a Reason.
func (r *round) holding(a *account) string {
	held := formatBytes(max(0, int64(a.disk.used-float64(a.Vnodes)*r.nominal)))
	if a.CapacityBytes <= 0 {
		return held
	}
	return held + " of " + formatBytes(a.CapacityBytes)
}
