package balancer

import (
	"fmt"

	"github.com/caracal-kv/caracal/kv"
)

const (
	// slightLoad is the share of a host's fair load that is not worth a decision.
	slightLoad = 0.002
	// A host may end over the ceiling if that is at most clearGain times what the
	// giver had, and less by a sixth of the partition: more than noise explains.
	clearGain = 0.90
	// Load over urgentLoad is worth any move, and a smaller gain once rates are sure.
	urgentLoad, urgentGain = 1.20, 0.97
	// slightDisk is how far over the disk's threshold a move for load may take a host.
	slightDisk = 0.005
)

// shedLoad takes the leadership of one partition from a host that is too busy.
func (r *round) shedLoad(from *account) bool {
	if from.load.ratio() <= from.loadThreshold() {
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
			if to := receiver(p, from, r.loadLimit(p, from)); to != nil {
				r.decide(p, r.handedOver(p, to), busier(from, to))
				return true
			}
		}
	}
	return !r.thrifty && !r.loadAwaited && r.exchange(from, offers)
}

func (r *round) askForLoad(a *account) []Partition {
	return r.ask(a, &a.forLoad, Want{OpsPerSecond: max(a.load.over(1), (a.loadThreshold()-1)*a.load.fair)})
}

// loadLimit is the most that a host may have after it has taken from another.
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
	if r.thrifty && !r.worthMoving(p, from) {
		return nil
	}
	for _, to := range r.usable {
		if after := to.load.with(p.OpsPerSecond); after < limit && r.canMoveForLoad(p, to) {
			best, limit = to, after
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
		return !r.thrifty
	case after <= from.disk.ratio() && weight > (diskThreshold-1)*to.disk.fair:
		// With partitions this large, some host has to be over.
		return true
	default:
		// With very little data, its spread does not matter.
		return to.disk.over(1)+weight <= float64(r.Limits.SplitBytes)/4 && to.disk.fair < float64(r.Limits.SplitBytes)
	}
}

// displaced returns the host whose replica goes when a stranger becomes leader:
// the old leader, or if that would cost a zone, the one in the stranger's zone.
func (r *round) displaced(p *Partition, to *account) *account {
	leader := r.accounts[p.Hosts[0]]
	if r.suits(p, leader, to) {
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

// handedOver returns p's hosts with another as leader.
func (r *round) handedOver(p *Partition, to *account) []kv.HostID {
	if holds(to.ID, p) {
		return ledBy(p.Hosts, to.ID)
	}
	return ledBy(replaced(p.Hosts, r.displaced(p, to).ID, to.ID), to.ID)
}

func busier(from, to *account) string {
	return fmt.Sprintf("host %d leads %.2f times the mean load for its cores (%.0f operations a second on %d), and host %d leads %.2f times",
		from.ID, from.load.ratio(), from.load.used, from.Cores, to.ID, to.load.ratio())
}
