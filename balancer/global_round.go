package balancer

import (
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

const (
	// maxChanges bounds the decisions of one round that touch one host.
	maxChanges = 64
	// maxQuestions bounds the calls of MoveAny in a round, as each is a round trip.
	maxQuestions = 256
	// maxOffers leaves choice when the hosts of one group name the same partitions.
	maxOffers = 3 * maxChanges
)

// round is the working state of one call of Decide.
type round struct {
	*Cluster
	accounts map[kv.HostID]*account
	// active holds the active hosts, and usable holds the active hosts that are settled.
	active, usable []*account
	// nominal is what a vnode weighs in addition to its data.
	nominal float64
	// idle says that there is too little load to weigh.
	idle bool
	// loadAwaited says that a host with little load is not settled yet, and so is
	// worth waiting for.
	loadAwaited bool

	// avoidCopies postpones moves for load that copy much data and are not urgent.
	avoidCopies bool
	diskMoves   int
	questions   int
	decided     map[string]bool
	decisions   []Decision
}

func newRound(c *Cluster) *round {
	r := &round{Cluster: c, accounts: map[kv.HostID]*account{}, decided: map[string]bool{}, idle: true}
	r.nominal = nominalBytes(c)
	// A host that is away counts in the means, or a restart would shift them.
	var weighed []*account
	for _, host := range c.Hosts {
		a := &account{Host: host}
		a.disk.used = float64(host.Bytes) + float64(host.Vnodes)*r.nominal
		a.load.used = host.OpsPerSecond
		r.accounts[host.ID] = a
		if host.Active || host.Away {
			weighed = append(weighed, a)
			r.idle = r.idle && a.load.used < c.Limits.SplitLoad/idleDivisor
		}
	}
	share(weighed, func(a *account) (*usage, float64) { return &a.disk, float64(a.CapacityBytes) })
	if !r.idle {
		share(weighed, func(a *account) (*usage, float64) { return &a.load, float64(a.Cores) })
	}
	for _, a := range weighed {
		if a.Active {
			r.active = append(r.active, a)
		}
		if a.Active && a.Settled {
			r.usable = append(r.usable, a)
		} else if a.Active && a.load.ratio() < clearGain {
			r.loadAwaited = true
		}
	}
	return r
}

// nominalBytes returns the weight that is added to each vnode. It shrinks as the partitions
// fill, because it would then only blur their sizes.
func nominalBytes(c *Cluster) float64 {
	var bytes, vnodes float64
	for _, host := range c.Hosts {
		bytes += float64(host.Bytes)
		vnodes += float64(host.Vnodes)
	}
	most := float64(c.Limits.SplitBytes) / nominalDivisor
	return max(most/8, most-bytes/max(vnodes, 1)/16)
}

func (r *round) weight(p *Partition) float64 { return float64(p.Bytes) + r.nominal }

// ask returns the offers of a host that can still be decided on. It asks the host only once for
// each memo.
func (r *round) ask(a *account, memo *answer, want Want) []Partition {
	if !memo.asked && r.questions < maxQuestions {
		want.Most = maxOffers
		want.SplitBytes = r.Limits.SplitBytes
		r.questions++
		memo.asked = true
		memo.partitions = slices.Clone(r.MoveAny(a.ID, want))
	}
	memo.partitions = slices.DeleteFunc(memo.partitions, func(p Partition) bool {
		return r.decided[p.ID] || !slices.Contains(p.Hosts, a.ID) || !r.allActive(&p)
	})
	return memo.partitions
}

// allActive reports whether every replica is on an active host. Any other partition
// is left to repair, or to its host's return.
func (r *round) allActive(p *Partition) bool {
	return !slices.ContainsFunc(p.Hosts, func(id kv.HostID) bool {
		a := r.accounts[id]
		return a == nil || !a.Active
	})
}

// endsIdle reports whether leading p would bring a host of an idle cluster near to
// where load counts, and the balancer would then take p away again.
func (r *round) endsIdle(a *account, p *Partition) bool {
	return r.idle && p.OpsPerSecond > 0 && a.load.used+p.OpsPerSecond >= 0.8*r.Limits.SplitLoad/idleDivisor
}

// canCopy reports whether a host has time for p before the next round or two.
func (r *round) canCopy(a *account, p *Partition) bool {
	budget := 2 * float64(r.Limits.TransferRate) * max(r.Limits.Period, 5*time.Second).Seconds()
	return a.free() && (a.copied == 0 || float64(a.copied+p.Bytes) <= budget)
}

// canMove reports whether p's replica on from may go to another host in this round.
func (r *round) canMove(p *Partition, from, to *account) bool {
	return r.canCopy(to, p) && r.canCopy(from, p) && r.keepsZones(p, from, to)
}

// keepsZones reports whether a move would leave p on as many hosts, in as many zones.
func (r *round) keepsZones(p *Partition, from, to *account) bool {
	if holds(to.ID, p) {
		return false
	}
	shared := func(zone string) bool {
		return slices.ContainsFunc(p.Hosts, func(id kv.HostID) bool { return id != from.ID && r.accounts[id].Zone == zone })
	}
	return !shared(to.Zone) || shared(from.Zone)
}

// decide puts p on hosts.
func (r *round) decide(p *Partition, hosts []kv.HostID, reason string) {
	r.updateAccounts(p, hosts)
	r.decisions = append(r.decisions, Decision{Partition: *p, Hosts: hosts, Reason: reason})
}

// updateAccounts changes the accounts as if p were on hosts.
func (r *round) updateAccounts(p *Partition, hosts []kv.HostID) {
	r.decided[p.ID] = true
	enter := func(these, others []kv.HostID, sign int) {
		for i, id := range these {
			a := r.accounts[id]
			copies := !slices.Contains(others, id)
			leads := i == 0 && id != others[0]
			if copies {
				a.disk.used += float64(sign) * r.weight(p)
				a.copied += p.Bytes
			}
			if leads {
				a.load.used += float64(sign) * p.OpsPerSecond
				a.Leaders += sign
			}
			if copies || leads {
				a.changes++
			}
		}
	}
	enter(p.Hosts, hosts, -1)
	enter(hosts, p.Hosts, +1)
}

// replaced returns hosts with to in the place of from.
func replaced(hosts []kv.HostID, from, to kv.HostID) []kv.HostID {
	hosts = slices.Clone(hosts)
	hosts[slices.Index(hosts, from)] = to
	return hosts
}

// ledBy returns hosts with leader moved to the front.
func ledBy(hosts []kv.HostID, leader kv.HostID) []kv.HostID {
	i := slices.Index(hosts, leader)
	return slices.Concat(hosts[i:i+1], hosts[:i], hosts[i+1:])
}
