package balancer

import (
	"cmp"
	"slices"
)

// defaultGlobal is the default GlobalPolicy. It takes replicas or leaderships from each host that
// is over a threshold, until the host is just under it. Aiming at the mean instead would move
// several times the bytes, and lower the highest utilisation only a little.
//
// The decisions come to an end, because each leaves the receiving host clearly below where the
// giving host was, and none evens one resource at the cost of the other.
type defaultGlobal struct{}

// Utilisations are in multiples of the cluster's mean.
const (
	// A host that is over a threshold gives. A host may take if it stays under the ceiling.
	diskThreshold, diskCeiling = 1.095, 1.07
	loadCeiling                = 1.03

	// A vnode weighs up to SplitBytes over nominalDivisor more than its data, so
	// that empty partitions spread and a few bytes change nothing.
	nominalDivisor = 64
	// Load counts once some host leads SplitLoad over idleDivisor.
	idleDivisor = 8
)

// loadThreshold allows for the noise in a mean of few reports. It falls as reports accumulate,
// and rises again for a host that has long been left alone. With one fixed threshold, some hosts
// would end up just below it, and noise would keep tipping them over.
func (a *account) loadThreshold() float64 {
	if a.Reports >= 24 {
		return 1.09
	}
	return 1.06 + a.noise()
}

// noise is the assumed relative error of the host's rate.
func (a *account) noise() float64 { return 0.10 / float64(max(a.Reports, 1)) }

func (defaultGlobal) Decide(c *Cluster) []Decision {
	r := newRound(c)
	r.avoidCopies = true
	r.relieveAll()
	// A wave of moves for disk puts followers on the emptier hosts. Load can then
	// go there by transfers, which copy nothing.
	if r.diskMoves < max(1, len(r.active)/4) {
		r.avoidCopies = false
		r.relieveAll()
	}
	r.mergeNeighbours()
	if r.idle && !c.Lull {
		r.evenLeaders()
	}
	return r.decisions
}

// relieveAll gives each host one decision at a time, worst host first, so that no single host
// uses up all the receivers.
func (r *round) relieveAll() {
	givers := slices.Clone(r.usable)
	for len(givers) > 0 {
		slices.SortStableFunc(givers, func(a, b *account) int { return cmp.Compare(b.worst(), a.worst()) })
		givers = slices.DeleteFunc(givers, func(a *account) bool { return !r.relieve(a) })
	}
}

// relieve makes one decision for a host, on its most used resource if it can.
func (r *round) relieve(a *account) bool {
	if a.changes >= maxChanges {
		return false
	}
	if a.load.ratio() > a.disk.ratio() {
		return r.shedLoad(a) || r.shedDisk(a)
	}
	return r.shedDisk(a) || r.shedLoad(a)
}
