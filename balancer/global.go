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
	// Rates are noisy and sizes are not, so load has the wider gap.
	diskThreshold, diskCeiling = 1.09, 1.07
	loadThreshold, loadCeiling = 1.07, 1.03

	// Each vnode weighs SplitBytes over nominalDivisor more than its data, so
	// that empty partitions spread and a few bytes change nothing.
	nominalDivisor = 64
	// Load counts once some host leads SplitLoad over idleDivisor.
	idleDivisor = 8
)

func (defaultGlobal) Decide(c *Cluster) []Decision {
	r := newRound(c)
	// Hosts take turns, one decision each, so that none uses up the receivers.
	givers := slices.Clone(r.usable)
	for len(givers) > 0 {
		slices.SortStableFunc(givers, func(a, b *account) int { return cmp.Compare(b.worst(), a.worst()) })
		givers = slices.DeleteFunc(givers, func(a *account) bool { return !r.relieve(a) })
	}
	r.mergeNeighbours()
	if r.idle {
		r.evenLeaders()
	}
	return r.decisions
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
