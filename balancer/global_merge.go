package balancer

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

const (
	// Neighbours merge when together they are under SplitBytes over mergeDivisor,
	// which is far enough from a split that the two cannot take turns.
	mergeDivisor = 4
	// They must have been quiet for this many periods. Load that once caused a
	// split may well return.
	quietPeriods, quietPeriodsForLoad = 10, 60

	// A host that leads this many times the mean count, and one more, hands over
	// at most maxHandOvers partitions in a round.
	leadersThreshold = 1.10
	maxHandOvers     = 8
)

func (r *round) mergeNeighbours() {
	for i := 1; i < len(r.Stretch); i++ {
		left, right := &r.Stretch[i-1], &r.Stretch[i]
		if !r.shouldMerge(left, right) || !r.canMerge(left, right) {
			continue
		}
		r.book(right, left.Hosts)
		r.decided[left.ID] = true
		r.decisions = append(r.decisions, Decision{Partition: *right, MergeLeft: true, Reason: fmt.Sprintf(
			"together they hold %s, under a quarter of the limit of %s, and both have been quiet for %s",
			formatBytes(left.Bytes+right.Bytes), formatBytes(r.Limits.SplitBytes), min(left.Quiet, right.Quiet).Round(100*time.Millisecond))})
	}
}

func (r *round) shouldMerge(left, right *Partition) bool {
	quiet := quietPeriods * r.Limits.Period
	if right.ForLoad {
		quiet = quietPeriodsForLoad * r.Limits.Period
	}
	neighbours := left.Schema == right.Schema && len(right.Range.Start) > 0 && bytes.Equal(left.Range.End, right.Range.Start)
	return neighbours && !right.Pinned && left.Bytes+right.Bytes < r.Limits.SplitBytes/mergeDivisor && min(left.Quiet, right.Quiet) >= quiet
}

func (r *round) canMerge(left, right *Partition) bool {
	ready := func(p *Partition) bool {
		return !r.decided[p.ID] && len(p.Hosts) > 0 && r.whole(p) &&
			!slices.ContainsFunc(p.Hosts, func(id kv.HostID) bool { return !r.canCopy(r.accounts[id], right) })
	}
	// The right partition ends on the left one's hosts.
	return ready(left) && ready(right) && r.zones(left) >= r.zones(right)
}

func (r *round) zones(p *Partition) int {
	zones := map[string]bool{}
	for _, id := range p.Hosts {
		zones[r.accounts[id].Zone] = true
	}
	return len(zones)
}

// evenLeaders readies an idle cluster for load that is yet to come.
func (r *round) evenLeaders() {
	var leaders, hosts float64
	for _, host := range r.Hosts {
		if host.Active {
			leaders, hosts = leaders+float64(host.Leaders), hosts+1
		}
	}
	mean := leaders / hosts
	for _, from := range r.usable {
		tooMany := func() bool { return from.changes < maxHandOvers && float64(from.Leaders) >= leadersThreshold*mean+1 }
		if !tooMany() {
			continue
		}
		offers := r.ask(from, &answer{}, Want{Leaders: true})
		for i := 0; i < len(offers) && tooMany(); i++ {
			p := &offers[i]
			if to := r.leastLeading(p, from.Leaders-1); to != nil && leads(from.ID, p) {
				r.decide(p, ledBy(p.Hosts, to.ID), fmt.Sprintf("host %d leads %d partitions, where the mean is %.1f, and host %d leads %d",
					from.ID, from.Leaders, mean, to.ID, to.Leaders))
			}
		}
	}
}

func (r *round) leastLeading(p *Partition, limit int) (best *account) {
	for _, id := range p.Hosts[1:] {
		if to := r.accounts[id]; to.free() && to.Leaders < limit && !r.wakes(to, p) {
			best, limit = to, to.Leaders
		}
	}
	return best
}
