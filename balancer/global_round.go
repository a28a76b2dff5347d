package balancer

import (
	"cmp"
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

// usage is what a host uses of one resource, and what it would at the mean
// utilisation. The fair amount is zero for a resource that does not count.
type usage struct{ used, fair float64 }

func (u usage) ratio() float64 { return u.with(0) }

func (u usage) with(more float64) float64 {
	if u.fair == 0 {
		return 0
	}
	return (u.used + more) / u.fair
}

func (u usage) over(ratio float64) float64 { return u.used - ratio*u.fair }

// account is a host as it will be once the round's decisions are carried out.
type account struct {
	Host
	disk, load usage
	changes    int
	// copied counts the bytes that it takes or gives up.
	copied int64

	forDisk, forLoad answer
}

func (a *account) worst() float64 { return max(a.disk.ratio(), a.load.ratio()) }

// answer is what a host has said to MoveAny.
type answer struct {
	asked      bool
	partitions []Partition
}

// round is the working state of one call of Decide.
type round struct {
	*Cluster
	accounts map[kv.HostID]*account
	// usable holds those of the active hosts that are settled.
	active, usable []*account
	// nominal is what a vnode weighs beside its data.
	nominal float64
	// idle says that there is too little load to weigh.
	idle bool
	// loadAwaited says that a host with little load is not settled yet, and so is
	// worth waiting for.
	loadAwaited bool

	// thrifty puts off moves for load that are dear and not urgent.
	thrifty   bool
	diskMoves int
	questions int
	decided   map[string]bool
	decisions []Decision
}

func newRound(c *Cluster) *round {
	r := &round{Cluster: c, accounts: map[kv.HostID]*account{}, decided: map[string]bool{}, idle: true}
	r.nominal = nominalBytes(c)
	// A host that is away counts in the means, or a restart would shift them.
	var weighed []*account
	for _, host := range c.Hosts {
		a := &account{Host: host}
		a.disk.used, a.load.used = float64(host.Bytes)+float64(host.Vnodes)*r.nominal, host.OpsPerSecond
		if r.accounts[host.ID] = a; host.Active || host.Away {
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

// share divides all that is used of a resource by capacity. A host that states
// none has the mean of the others.
func share(hosts []*account, resource func(*account) (u *usage, capacity float64)) {
	var used, stated, stating float64
	for _, a := range hosts {
		u, capacity := resource(a)
		if used += u.used; capacity > 0 {
			stated, stating = stated+capacity, stating+1
		}
	}
	mean := cmp.Or(stated/max(stating, 1), 1)
	for _, a := range hosts {
		u, capacity := resource(a)
		u.fair = used / float64(len(hosts)) * cmp.Or(max(capacity, 0), mean) / mean
	}
}

// nominalBytes shrinks as partitions fill, when it would only blur their sizes.
func nominalBytes(c *Cluster) float64 {
	var bytes, vnodes float64
	for _, host := range c.Hosts {
		bytes, vnodes = bytes+float64(host.Bytes), vnodes+float64(host.Vnodes)
	}
	most := float64(c.Limits.SplitBytes) / nominalDivisor
	return max(most/8, most-bytes/max(vnodes, 1)/16)
}

func (r *round) weight(p *Partition) float64 { return float64(p.Bytes) + r.nominal }

// ask returns those of a host's offers that can still be decided on. It asks once.
func (r *round) ask(a *account, memo *answer, want Want) []Partition {
	if !memo.asked && r.questions < maxQuestions {
		want.Most, want.SplitBytes = maxOffers, r.Limits.SplitBytes
		r.questions++
		memo.asked, memo.partitions = true, slices.Clone(r.MoveAny(a.ID, want))
	}
	memo.partitions = slices.DeleteFunc(memo.partitions, func(p Partition) bool {
		return r.decided[p.ID] || !slices.Contains(p.Hosts, a.ID) || !r.whole(&p)
	})
	return memo.partitions
}

// whole reports whether every replica is on an active host. Any other partition
// is left to repair, or to its host's return.
func (r *round) whole(p *Partition) bool {
	return !slices.ContainsFunc(p.Hosts, func(id kv.HostID) bool { a := r.accounts[id]; return a == nil || !a.Active })
}

// free reports whether a host can be part of another decision.
func (a *account) free() bool { return a.Active && a.Settled && a.changes < maxChanges }

// wakes reports whether leading p would bring a host of an idle cluster near to
// where load counts, and the balancer would then take p away again.
func (r *round) wakes(a *account, p *Partition) bool {
	return r.idle && p.OpsPerSecond > 0 && a.load.used+p.OpsPerSecond >= 0.8*r.Limits.SplitLoad/idleDivisor
}

// canCopy reports whether a host has time for p before the next round or two.
func (r *round) canCopy(a *account, p *Partition) bool {
	budget := 2 * float64(r.Limits.TransferRate) * max(r.Limits.Period, 5*time.Second).Seconds()
	return a.free() && (a.copied == 0 || float64(a.copied+p.Bytes) <= budget)
}

// canMove reports whether p's replica on from may go to another host in this round.
func (r *round) canMove(p *Partition, from, to *account) bool {
	return r.canCopy(to, p) && r.canCopy(from, p) && r.suits(p, from, to)
}

// suits reports whether a move would leave p on as many hosts, in as many zones.
func (r *round) suits(p *Partition, from, to *account) bool {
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
	r.book(p, hosts)
	r.decisions = append(r.decisions, Decision{Partition: *p, Hosts: hosts, Reason: reason})
}

// book changes the accounts as if p were on hosts.
func (r *round) book(p *Partition, hosts []kv.HostID) {
	r.decided[p.ID] = true
	enter := func(these, others []kv.HostID, sign int) {
		for i, id := range these {
			a := r.accounts[id]
			copies, leads := !slices.Contains(others, id), i == 0 && id != others[0]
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

// replaced returns hosts with one in the place of another.
func replaced(hosts []kv.HostID, from, to kv.HostID) []kv.HostID {
	hosts = slices.Clone(hosts)
	hosts[slices.Index(hosts, from)] = to
	return hosts
}

// ledBy returns hosts with one of them first.
func ledBy(hosts []kv.HostID, leader kv.HostID) []kv.HostID {
	i := slices.Index(hosts, leader)
	return slices.Concat(hosts[i:i+1], hosts[:i], hosts[i+1:])
}
