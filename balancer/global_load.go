package balancer

import (
	"fmt"

	"github.com/caracal-kv/caracal/kv"
)

const (
	// slightLoad is the share of a host's fair load that is not worth a decision.
	slightLoad = 0.002
	// A receiver may end over the ceiling if it ends with at most clearGain times the giver's
	// former load, and below that load by a sixth of the partition's. Noise cannot explain such a gain.
	clearGain = 0.90
	// Load over urgentLoad justifies any move. Once the rates are reliable, a gain of
	// urgentGain is then enough.
	urgentLoad, urgentGain = 1.20, 0.97
	// slightDisk is how far over the disk's threshold a move for load may take a host.
	slightDisk = 0.005
)

// shedLoad takes the leadership of one partition from a host that is too busy.
func (r *round) shedLoad(from *account) bool {
	if from.load.ratio() <= from.loadThreshold() {
		return false
	}
	offers := worthShedding(r.askForLoad(from), from)
	// A transfer copies nothing, so every offer is tried for one before any moves.
	for _, receiver := range []func(*Partition, *account, float64) *account{r.idlestFollower, r.idlestNonMember} {
		for i := range offers {
			p := &offers[i]
			if !leads(from.ID, p) || p.OpsPerSecond < slightLoad*from.load.fair {
				continue
			}
			if to := receiver(p, from, r.loadLimit(p, from)); to != nil {
				r.decide(p, r.handedOver(p, to), busier(from, to))
				return true
			}
		}
	}
	return !r.avoidCopies && !r.loadAwaited && r.exchange(from, offers)
}

// worthShedding returns the offers that can relieve a host. If one partition is nearly all of an urgent
// load, as with a hot key, then giving up all the others would leave the host as busy as it is.
func worthShedding(offers []Partition, from *account) []Partition {
	for i, p := range offers {
		if p.OpsPerSecond > max(urgentGain*from.load.used, urgentLoad*from.load.fair) {
			return offers[i : i+1]
		}
	}
	return offers
}

func (r *round) askForLoad(a *account) []Partition {
	return r.ask(a, &a.forLoad, Want{OpsPerSecond: max(a.load.over(1), (a.loadThreshold()-1)*a.load.fair)})
}

// loadLimit is the highest load ratio that a host may have after it has taken p from another host.
func (r *round) loadLimit(p *Partition, from *account) float64 {
	if r.loadAwaited {
		return loadCeiling
	}
	gain := clearGain - from.noise()
	if from.load.ratio() > urgentLoad {
		gain = max(gain, urgentGain-2*from.noise())
	}
	return max(loadCeiling, min(gain*from.load.ratio(), from.load.with(-p.OpsPerSecond/6)))
}

// idlestFollower returns the least busy follower of p that could lead it and stay under limit.
func (r *round) idlestFollower(p *Partition, _ *account, limit float64) (best *account) {
	for _, id := range p.Hosts[1:] {
		to := r.accounts[id]
		if after := to.load.with(p.OpsPerSecond); after < limit && to.free() {
			best = to
			limit = after
		}
	}
	return best
}

// idlestNonMember returns the least busy host to which p could move, and which would stay under limit.
func (r *round) idlestNonMember(p *Partition, from *account, limit float64) (best *account) {
	if r.avoidCopies && !r.worthMoving(p, from) {
		return nil
	}
	for _, to := range r.usable {
		if after := to.load.with(p.OpsPerSecond); after < limit && r.canMoveForLoad(p, to) {
			best = to
			limit = after
		}
	}
	return best
}

// worthMoving reports whether a move for load is urgent, is of bytes that must go
// anyway, or takes ten times the share of the host's load that it does of its bytes.
func (r *round) worthMoving(p *Partition, from *account) bool {
	weight := r.weight(p)
	return from.load.ratio() > urgentLoad || from.disk.over(diskThreshold) > weight/2 || p.OpsPerSecond/from.load.fair > 10*weight/from.disk.fair
}

// keepsDisk reports whether a move for load leaves the disks about as even as they are.
func (r *round) keepsDisk(p *Partition, from, to *account) bool {
	weight := r.weight(p)
	switch after := to.disk.with(weight); {
	case after <= diskThreshold:
		return true
	case after <= diskThreshold+slightDisk:
		// Hosts rest just under the threshold, which must not bar them from all load.
		return !r.avoidCopies
	case after <= from.disk.ratio() && weight > (diskThreshold-1)*to.disk.fair:
		// With partitions this large, some host has to be over.
		return true
	default:
		// With very little data, its spread does not matter.
		return to.disk.over(1)+weight <= float64(r.Limits.SplitBytes)/4 && to.disk.fair < float64(r.Limits.SplitBytes)
	}
}

// displaced returns the host that loses its replica when a host without a replica becomes the
// leader. That is the old leader, unless the partition would lose a zone. It is then the host in
// the new leader's zone.
func (r *round) displaced(p *Partition, to *account) *account {
	leader := r.accounts[p.Hosts[0]]
	if r.keepsZones(p, leader, to) {
		return leader
	}
	for _, id := range p.Hosts[1:] {
		if a := r.accounts[id]; a.Zone == to.Zone {
			return a
		}
	}
	return leader
}

func (r *round) canMoveForLoad(p *Partition, to *account) bool {
	from := r.displaced(p, to)
	return r.keepsDisk(p, from, to) && r.canMove(p, from, to)
}

// handedOver returns p's hosts after its leadership has gone to another host.
func (r *round) handedOver(p *Partition, to *account) []kv.HostID {
	if holds(to.ID, p) {
		return ledBy(p.Hosts, to.ID)
	}
	return ledBy(replaced(p.Hosts, r.displaced(p, to).ID, to.ID), to.ID)
}

// busier returns the Reason for a decision that takes load from one host to another.
func busier(from, to *account) string {
	return fmt.Sprintf("host %d leads %.2f times the mean load for its cores (%.0f operations a second on %d), and host %d leads %.2f times",
		from.ID, from.load.ratio(), from.load.used, from.Cores, to.ID, to.load.ratio())
}
