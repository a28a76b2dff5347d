package balancer

import (
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/kv"
)

// defaultHost offers what gives the most of the resource that is wanted, and
// disturbs the other least.
type defaultHost struct{}

// offer is a partition with its place in an answer: by class, then by cost.
type offer struct {
	partition *Partition
	class     int
	cost      float64
}

// What counts against a partition, each outweighing all before it.
const (
	classLed = 1 << iota
	classTooMuch
	classSplitting
)

func (defaultHost) MoveAny(self kv.HostID, partitions []Partition, want Want) []Partition {
	busiest := 1.0
	for i := range partitions {
		busiest = max(busiest, partitions[i].OpsPerSecond)
	}
	offers := make([]offer, 0, len(partitions))
	for i := range partitions {
		p := &partitions[i]
		var o offer
		switch {
		case want.Leaders && leads(self, p):
			o = offer{partition: p, cost: p.OpsPerSecond}
		case want.Leaders:
			continue
		case want.OpsPerSecond == 0:
			o = offerForDisk(self, p, want, busiest)
		case leads(self, p) && p.OpsPerSecond > 0:
			o = offerForLoad(p, want)
		default:
			continue
		}
		if want.SplitBytes > 0 && float64(p.Bytes) > fullHigh*float64(want.SplitBytes) {
			o.class += classSplitting
		}
		offers = append(offers, o)
	}
	slices.SortFunc(offers, func(a, b offer) int {
		if order := cmp.Or(cmp.Compare(a.class, b.class), cmp.Compare(a.cost, b.cost)); order != 0 {
			return order
		}
		return cmp.Compare(a.partition.ID, b.partition.ID)
	})
	best := make([]Partition, max(0, min(want.Most, len(offers))))
	for i := range best {
		best[i] = *offers[i].partition
	}
	return best
}

func leads(host kv.HostID, p *Partition) bool { return len(p.Hosts) > 0 && p.Hosts[0] == host }

func offerForDisk(self kv.HostID, p *Partition, want Want, busiest float64) offer {
	size := float64(p.Bytes + 1)
	wanted := float64(want.Bytes + 1)
	o := offer{partition: p, cost: max(size/wanted, wanted/size) * (1 + 4*p.OpsPerSecond/busiest)}
	if leads(self, p) {
		o.class += classLed
	}
	if size > 2*wanted {
		o.class += classTooMuch
	}
	return o
}

func offerForLoad(p *Partition, want Want) offer {
	if p.OpsPerSecond > want.OpsPerSecond {
		return offer{partition: p, class: classTooMuch, cost: p.OpsPerSecond}
	}
	// Even an empty partition costs something to move.
	return offer{partition: p, cost: float64(p.Bytes+1+want.SplitBytes/nominalDivisor) / p.OpsPerSecond}
}

func holds(host kv.HostID, p *Partition) bool { return slices.Contains(p.Hosts, host) }
