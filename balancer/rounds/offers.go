package rounds

import (
	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/lut/zero"
)

// shrinkDivisor gives the share of its reported bytes that a host may have lost, and still offer
// partitions for their size. That is less than the gap between giving and taking hosts.
const shrinkDivisor = 100

// AsReported returns a host's partitions on the scale of its last heartbeat, for the host policy to
// choose from. It returns none if the heartbeat no longer describes the resource that is wanted.
// current is the host's statistics at the moment at which the partitions' figures were read.
//
// The global policy judges a move by subtracting the partition's figure from the host's. But the host's
// figure is old, and its rate is a mean, while the partition's figure is fresh. Suppose that one hot key
// is all of a host's load, and its rate dips by a fifth. The host would seem to keep that fifth, and the
// receiver to get only the rest. The move would look like a gain, and so would the move back at the next
// dip. So both figures must be on one scale: the host brings its partitions' rates to its heartbeat,
// and the manager brings them from there to the mean (host.onScaleOfMean).
func AsReported(partitions []balancer.Partition, want balancer.Want, current, reported zero.Stats) []balancer.Partition {
	forLoad := want.OpsPerSecond > 0
	forSize := !forLoad && !want.Leaders
	loadShifted := shifted(reported.OpsPerSecond, current.OpsPerSecond)
	shrank := current.Bytes < reported.Bytes-reported.Bytes/shrinkDivisor
	if forLoad && loadShifted || forSize && shrank {
		return nil
	}
	if !loadShifted {
		scaleRates(partitions, current.OpsPerSecond, reported.OpsPerSecond)
	}
	return partitions
}

// onScaleOfMean brings the rates of a host's offers from its last heartbeat to its mean rate.
func (h *host) onScaleOfMean(offers []balancer.Partition) []balancer.Partition {
	if !shifted(h.rate, h.stats.OpsPerSecond) {
		scaleRates(offers, h.stats.OpsPerSecond, h.rate)
	}
	return offers
}

// scaleRates keeps each partition's share of a total rate, as that total goes from one value to another.
func scaleRates(partitions []balancer.Partition, from, to float64) {
	if from <= 0 {
		return
	}
	for i := range partitions {
		partitions[i].OpsPerSecond *= to / from
	}
}
