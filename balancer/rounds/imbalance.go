package rounds

import (
	"cmp"

	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// Imbalance returns the highest utilisation over that of the whole cluster, of
// disk and of cores, among hosts that are neither dead nor leaving. Either is 1
// when there is nothing to weigh.
func Imbalance(table *lut.Table, stats []zero.Stats) (disk, load float64) {
	var bytes, capacities, rates, cores []float64
	for _, s := range stats {
		if host, ok := table.Host(s.Host); ok && host.State == lut.Active && !host.Dead {
			bytes = append(bytes, float64(s.Bytes))
			capacities = append(capacities, float64(host.Capacity))
			rates = append(rates, s.OpsPerSecond)
			cores = append(cores, float64(s.Cores))
		}
	}
	return imbalance(bytes, capacities), imbalance(rates, cores)
}

func imbalance(used, capacities []float64) float64 {
	mean := meanStated(capacities)
	var total, highest float64
	for i, amount := range used {
		total += amount
		highest = max(highest, amount/cmp.Or(capacities[i], mean))
	}
	if total <= 0 {
		return 1
	}
	return highest * mean * float64(len(used)) / total
}

// meanStated returns the capacity of a host that states none.
func meanStated(capacities []float64) float64 {
	var sum, stated float64
	for _, capacity := range capacities {
		if capacity > 0 {
			sum += capacity
			stated++
		}
	}
	return cmp.Or(sum/max(stated, 1), 1)
}
