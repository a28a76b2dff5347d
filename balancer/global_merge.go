package balancer

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/balancer/internal/merges"
	"github.com/caracal-kv/caracal/kv"
)

// mergeNeighbours merges the small, quiet neighbours in this round's stretch.
func (r *round) mergeNeighbours() {
	for i := 1; i < len(r.Stretch); i++ {
		left := &r.Stretch[i-1]
		right := &r.Stretch[i]
		if !r.shouldMerge(left, right) || !r.canMerge(left, right) {
			continue
		}
		r.updateAccounts(right, left.Hosts)
		r.decided[left.ID] = true
		r.decisions = append(r.decisions, Decision{Partition: *right, MergeLeft: true, Reason: fmt.Sprintf(
			"together they hold %s, under a quarter of the limit of %s, and both have been quiet for %s",
			formatBytes(left.Bytes+right.Bytes), formatBytes(r.Limits.SplitBytes), min(left.Quiet, right.Quiet).Round(100*time.Millisecond))})
	}
}

func (r *round) shouldMerge(left, right *Partition) bool {
	neighbours := left.Schema == right.Schema && len(right.Range.Start) > 0 && bytes.Equal(left.Range.End, right.Range.Start)
	small := left.Bytes+right.Bytes < merges.Bytes(r.Limits.SplitBytes)
	bothQuiet := min(left.Quiet, right.Quiet) >= merges.Quiet(r.Limits.Period, right.ForLoad)
	return neighbours && !right.Pinned && small && bothQuiet
}

func (r *round) canMerge(left, right *Partition) bool {
	ready := func(p *Partition) bool {
		if r.decided[p.ID] || len(p.Hosts) == 0 || !r.allActive(p) {
			return false
		}
		return !slices.ContainsFunc(p.Hosts, func(id kv.HostID) bool { return !r.canCopy(r.accounts[id], right) })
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
