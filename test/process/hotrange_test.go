package process_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

func TestHotRangeIsSplitAndSpread(t *testing.T) {
	onlyIfLong(t)
	// No partition stays above a fifth of a host's share, so the bound can be met.
	const (
		hosts     = 5
		perSecond = 2000
		splitLoad = perSecond / hosts / 5
		window    = 4 * time.Second
	)
	cluster := process.StartCluster(t, hosts)
	c := cluster.Dial()
	defer explainFailure(t, c)
	cluster.Run("config", "set", "split.load", fmt.Sprint(splitLoad)).OK(t)
	cluster.Run("config", "set", "balance.period", balancePeriod.String()).OK(t)
	u := storeUsers(t, c, 8000, 16)

	began := time.Now()
	u.start(pace{first: 3200, end: 4800, perSecond: perSecond, writeShare: 0.05})
	process.Eventually(t, func() error {
		before, from := u.operations.Load(), time.Now()
		led, partitions := ledRates(t, cluster, window)
		done := float64(u.operations.Load()-before) / time.Since(from).Seconds()
		var total, most float64
		for _, rate := range led {
			total, most = total+rate, max(most, rate)
		}
		busiest := most * hosts / total
		t.Logf("after %v: %d partitions, %.0f operations a second, hosts %v lead %.0f, the busiest %.3f times the mean",
			since(began), partitions, done, slices.Sorted(maps.Keys(led)), slices.Sorted(maps.Values(led)), busiest)
		switch {
		case total < 0.75*done || total > 1.25*done || done == 0:
			return fmt.Errorf("the partitions report %.0f operations a second, but the client did %.0f", total, done)
		case busiest > 1.25:
			return fmt.Errorf("the busiest host leads %.3f times the mean rate", busiest)
		}
		return nil
	})
	u.finish()
	logDecisions(t, cluster)
}

// ledRates returns the mean rate that each host leads over a window of time, and
// the number of partitions at its end.
func ledRates(t *testing.T, cluster *process.Cluster, window time.Duration) (led map[kv.HostID]float64, partitions int) {
	t.Helper()
	const every = 2 * lookEvery
	samples := int(window / every)
	look := time.NewTicker(every)
	defer look.Stop()
	led = map[kv.HostID]float64{}
	for range samples {
		<-look.C
		list := runJSON[[]kv.Partition](t, cluster, "partition", "list")
		for _, p := range list {
			if p.Leader != 0 {
				led[p.Leader] += p.OpsPerSecond / float64(samples)
			}
		}
		partitions = len(list)
	}
	return led, partitions
}
