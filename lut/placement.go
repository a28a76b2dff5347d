package lut

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
)

// groupsPerHost is the thesis's τ: with this many replication groups for each
// host, a host shares data with many others, and so is rebuilt from many.
const groupsPerHost = 3

// SpreadGroups returns groupsPerHost groups for each host, of size hosts or of
// all there are. Each host leads the same number. A group takes its other hosts
// from zones that it lacks, then those in the fewest groups, then those that
// have shared the fewest with its members.
func SpreadGroups(hosts []Host, size int) [][]kv.HostID {
	size = min(size, len(hosts))
	memberships := make([]int, len(hosts))
	shared := make([]map[int]int, len(hosts))
	for i := range shared {
		shared[i] = map[int]int{}
	}
	groups := make([][]kv.HostID, groupsPerHost*len(hosts))
	for g := range groups {
		members := []int{g % len(hosts)}
		for len(members) < size {
			best := -1
			bestCost := [3]int{}
			for step := range hosts {
				candidate := (g + step) % len(hosts)
				if slices.Contains(members, candidate) {
					continue
				}
				cost := [3]int{1: memberships[candidate]}
				for _, member := range members {
					if hosts[member].Zone == hosts[candidate].Zone {
						cost[0]++
					}
					cost[2] += shared[member][candidate]
				}
				if best < 0 || slices.Compare(cost[:], bestCost[:]) < 0 {
					best = candidate
					bestCost = cost
				}
			}
			memberships[best]++
			for _, member := range members {
				shared[member][best]++
				shared[best][member]++
			}
			members = append(members, best)
		}
		for _, member := range members {
			groups[g] = append(groups[g], hosts[member].ID)
		}
	}
	return groups
}

// Place picks a replication group for each of count new partitions, so that
// vnodes and leaders end up even over the hosts. It uses hosts that are down
// or draining only where the others are too few, and never so many that the others
// would be no majority: the partition could not serve, and those hosts could not be removed.
func (t *Table) Place(count, replicas int, up func(kv.HostID) bool) [][]kv.HostID {
	var live, down []Host
	for _, host := range t.hosts {
		switch {
		case host.State == Removed:
		case host.State == Active && up(host.ID):
			live = append(live, host)
		default:
			down = append(down, host)
		}
	}
	if len(live) == 0 {
		live = down
		down = nil
	}
	candidates := SpreadGroups(live, replicas)
	for i := range candidates {
		lacking := replicas - len(candidates[i])
		minority := len(candidates[i]) - 1
		for _, host := range down[:min(len(down), lacking, minority)] {
			candidates[i] = append(candidates[i], host.ID)
		}
	}

	load := map[kv.HostID]int{}
	leads := map[kv.HostID]int{}
	take := func(group []kv.HostID) {
		leads[group[0]]++
		for _, host := range group {
			load[host]++
		}
	}
	for partition := range t.Partitions(kv.Range{Start: ZeroRange().End}) {
		take(t.Group(partition.Group))
	}
	placed := make([][]kv.HostID, count)
	for p := range placed {
		bestCost := 0
		for i := range candidates {
			group := candidates[(p+i)%len(candidates)]
			cost := len(group) * leads[group[0]]
			for _, host := range group {
				cost += load[host]
			}
			if placed[p] == nil || cost < bestCost {
				placed[p] = group
				bestCost = cost
			}
		}
		take(placed[p])
	}
	return placed
}
