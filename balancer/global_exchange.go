package balancer

import (
	"cmp"
	"slices"
)

// exchangePartners is how many of the least busy hosts are tried for an exchange.
const exchangePartners = 8

// exchange trades a busy partition for a less busy one. Where each host leads a
// few hot partitions, any one of them is too much for another host to add.
func (r *round) exchange(from *account, offers []Partition) bool {
	partners := slices.DeleteFunc(slices.Clone(r.usable), func(a *account) bool { return !a.free() || a.load.ratio() >= 1 })
	slices.SortStableFunc(partners, func(a, b *account) int { return cmp.Compare(a.load.over(loadCeiling), b.load.over(loadCeiling)) })
	for _, to := range partners[:min(len(partners), exchangePartners)] {
		var give, take *Partition
		limit := from.load.ratio()
		returns := r.askForLoad(to)
		for i := range offers {
			for j := range returns {
				p := &offers[i]
				q := &returns[j]
				net := p.OpsPerSecond - q.OpsPerSecond
				after := max(from.load.with(-net), to.load.with(net))
				if after < min(limit, r.loadLimit(p, from)) && r.canHandOver(p, from, to) && r.canHandOver(q, to, from) {
					give = p
					take = q
					limit = after
				}
			}
		}
		if give != nil {
			reason := busier(from, to) + ", so they exchange two partitions"
			r.decide(give, r.handedOver(give, to), reason)
			r.decide(take, r.handedOver(take, from), reason)
			return true
		}
	}
	return false
}

func (r *round) canHandOver(p *Partition, from, to *account) bool {
	return leads(from.ID, p) && (holds(to.ID, p) || r.canMoveForLoad(p, to))
}
