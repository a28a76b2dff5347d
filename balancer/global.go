package balancer

import (
	"cmp"
	"slices"
)

// defaultGlobal takes from hosts that are over a threshold until they are just
// under it. It does not aim at the mean, which would move several times the
// bytes and lower the highest utilisation little.
//
// Decisions stop because each leaves the receiver clearly below where the giver
// was, and none pushes a host over the threshold of the other resource.
type defaultGlobal struct{}

// Utilisations are in multiples of the cluster's mean.
const (
	// A host over a threshold gives, and one that stays under a ceiling takes.
	diskThreshold, diskCeiling = 1.095, 1.07
	loadCeiling                = 1.03

	// A vnode weighs up to SplitBytes over nominalDivisor more than its data, so
	// that empty partitions spread and a few bytes change nothing.
	nominalDivisor = 64
	// Load counts once some host leads SplitLoad over idleDivisor.
	idleDivisor = 8
)

// loadThreshold allows for the noise in a mean of few reports. It then dips, and
// rises again for a host that has long been left alone. Under one fixed threshold
// some hosts would rest just below it, and noise would tip them over for ever.
func (a *account) loadThreshold() float64 {
	if a.Reports >= 24 {
		return 1.09
	}
	return 1.06 + a.noise()
}

// noise is the share by which the host's rate is taken to be off.
func (a *account) noise() float64 { return 0.10 / float64(max(a.Reports, 1)) }

func (defaultGlobal) Decide(c *Cluster) []Decision {
	r := newRound(c)
	r.thrifty = true
	r.takeTurns()
	// A wave of moves for disk puts followers on the emptier hosts. Load can then
	// go there by transfers, which copy nothing.
	if r.diskMoves < max(1, len(r.active)/4) {
		r.thrifty = false
		r.takeTurns()
	}
	r.mergeNeighbours()
	if r.idle && !c.Lull {
		r.evenLeaders()
	}
	return r.decisions
}

// takeTurns gives each host one decision at a time, so that none uses up the receivers.
func (r *round) takeTurns() {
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
