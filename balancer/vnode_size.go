package balancer

import (
	"fmt"

	"github.com/caracal-kv/caracal/kv"
)

const (
	// A split leaves this share of the bytes, or of the load, on its left.
	evenLow, evenHigh = 0.40, 0.60
	// Rising keys never return to the left part, so that is left this share of
	// SplitBytes. Halving would leave every partition half empty for good.
	fullLow, fullHigh = 0.85, 0.97
)

// splitBySize reads the records once. Only at the end does it know whether the
// keys rise, so it keeps a boundary for either case.
func splitBySize(v Vnode, limits Limits) (Split, bool) {
	total := float64(v.Bytes)
	limit := float64(limits.SplitBytes)
	even := window{low: evenLow * total, high: evenHigh * total}
	full := window{low: fullLow * limit, high: fullHigh * limit}
	var ages trend
	var previous []byte
	left, first := 0.0, true
	for record := range v.Records {
		if !first {
			key := separator(previous, record.Key)
			even.offer(key, left)
			if left <= limit {
				full.offer(key, left)
			}
		}
		ages.add(left/total, record.Version)
		previous = append(previous[:0], record.Key...)
		first = false
		left += float64(record.Bytes)
	}
	if even.key == nil {
		return Split{}, false
	}
	reason := fmt.Sprintf("it holds %s, over the limit of %s", formatBytes(v.Bytes), formatBytes(limits.SplitBytes))
	if full.key != nil && ages.rising() {
		reason += fmt.Sprintf(", and its keys rise, so %s stay behind", formatBytes(int64(full.left)))
		return Split{Key: full.key, LeftShare: full.left / left, Reason: reason}, true
	}
	reason += fmt.Sprintf(", and %.0f%% of that lies before the key", 100*even.left/left)
	return Split{Key: even.key, LeftShare: even.left / left, Reason: reason}, true
}

// trendParts makes it one chance in 40,320 that random writes seem to rise.
const trendParts = 8

// trend follows the mean version over equal parts of a partition's bytes.
type trend struct {
	// Sums are taken from base, as a float64 cannot hold a whole version.
	base         kv.Version
	sums, counts [trendParts]float64
}

func (t *trend) add(share float64, version kv.Version) {
	if t.base == 0 {
		t.base = version
	}
	part := min(int(share*trendParts), trendParts-1)
	t.sums[part] += float64(int64(version - t.base))
	t.counts[part]++
}

func (t *trend) rising() bool {
	for i := 1; i < trendParts; i++ {
		if t.counts[i-1] == 0 || t.counts[i] == 0 || t.sums[i]/t.counts[i] <= t.sums[i-1]/t.counts[i-1] {
			return false
		}
	}
	return true
}
