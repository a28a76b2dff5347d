package balancer

import "cmp"

// usage is what a host uses of one resource, and its fair amount: what it would use at the mean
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
	// copied counts the bytes that the host takes or gives up in this round.
	copied int64

	forDisk, forLoad answer
}

func (a *account) worst() float64 { return max(a.disk.ratio(), a.load.ratio()) }

// answer is what a host has said to MoveAny.
type answer struct {
	asked      bool
	partitions []Partition
}

// free reports whether a host can be part of another decision.
func (a *account) free() bool { return a.Active && a.Settled && a.changes < maxChanges }

// share sets each host's fair amount of a resource, in proportion to its capacity. A host that
// states no capacity is given the mean capacity of the others.
func share(hosts []*account, resource func(*account) (u *usage, capacity float64)) {
	var used, stated, stating float64
	for _, a := range hosts {
		u, capacity := resource(a)
		used += u.used
		if capacity > 0 {
			stated += capacity
			stating++
		}
	}
	mean := cmp.Or(stated/max(stating, 1), 1)
	for _, a := range hosts {
		u, capacity := resource(a)
		u.fair = used / float64(len(hosts)) * cmp.Or(max(capacity, 0), mean) / mean
	}
}
