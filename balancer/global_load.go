package balancer

import (
	"fmt"

	"github.com/caracal-kv/caracal/kv"
)

const (
	// slightLoad is the share of a host's fair load that is not worth a decision.
	slightLoad = 0.002
	// A host may end over the ceiling if that is at most clearGain times what the
	// giver had, which is more than noise explains.
	clearGain = 0.90
	// Over exchangeThreshold a host that cannot give anything away tries to trade.
	exchangeThreshold = 1.15
	exchangePartners  = 8
)

// shedLoad takes the leadership of one partition from a host that is too busy.
func (r *round) shedLoad(from *account) bool {
	if from.load.ratio() <= loadThreshold {
		return false
	}
	offers := r.askForLoad(from)
	// A transfer copies nothing, so every offer is tried for one before any moves.
	for _, receiver := range []func(*Partition, *account, float64) *account{r.idlestFollower, r.idlestStranger} {
		for i := range offers {
			p := &offers[i]
			if !leads(from.ID, p) || p.OpsPerSecond < slightLoad*from.load.fair {
				continue
			}
			if to := receiver(p, from, r.loadLimit(from)); to != nil {
				r.decide(p, handedOver(p, to), busier(from, to))
				return true
			}
		}
	}
	return from.load.ratio() > exchangeThreshold && !r.loadAwaited && r.exchange(from, offers)
}

func (r *round) askForLoad(a *account) []Partition {
	return r.ask(a, &a.forLoad, Want{OpsPerSecond: max(a.load.over(1), (loadThreshold-1)*a.load.fair)})
}

// loadLimit is the most that a host may have after it has taken from another.
func (r *round) loadLimit(from *account) float64 {
	if r.loadAwaited {
		return loadCeiling
	}
	return max(loadCeiling, clearGain*from.load.ratio())
}

func (r *round) idlestFollower(p *Partition, _ *account, limit float64) (best *account) {
	for _, id := range p.Hosts[1:] {
		to := r.accounts[id]
		if after := to.load.with(p.OpsPerSecond); after < limit && to.free() {
			best, limit = to, after
		}
	}
	return best
}

func (r *round) idlestStranger(p *Partition, from *account, limit float64) (best *account) {
	for _, to := range r.usable {
		if after := to.load.with(p.OpsPerSecond); after < limit && r.keepsDisk(p, from, to) && r.canMove(p, from, to) {
			best, limit = to, after
		}
	}
	return best
}

// keepsDisk reports whether a move leaves the disks no less even, or uneven by
// only a part of one partition, as they are when there is little data.
func (r *round) keepsDisk(p *Partition, from, to *account) bool {
	weight := r.weight(p)
	return to.disk.with(weight) <= max(diskThreshold, from.disk.ratio()) || to.disk.over(1)+weight <= float64(r.Limits.SplitBytes)/4
}

// handedOver returns p's hosts with another as leader, in the old leader's
// place if it has no replica.
func handedOver(p *Partition, to *account) []kv.HostID {
	if holds(to.ID, p) {
		return ledBy(p.Hosts, to.ID)
	}
	return replaced(p.Hosts, p.Hosts[0], to.ID)
}

func busier(from, to *account) string {
	return fmt.Sprintf("host %d leads %.2f times the mean load for its cores (%.0f operations a second on %d), and host %d %.2f times",
		from.ID, from.load.ratio(), from.load.used, from.Cores, to.ID, to.load.ratio())
}
