package records

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

// maxRanges bounds the ranges that a Threshold tells apart.
const maxRanges = 8

// Threshold gives each key of a partition a version up to which something about the key may
// have been discarded. It may err only on the high side.
//
// One version for all keys would do but for merges. There, a half that nobody has watched has
// discarded everything, and the watchers of the other half would lose their position.
//
// A copy of a Threshold is independent of the original: no method writes to shared memory.
type Threshold struct {
	// base holds for every key.
	base kv.Version
	// ranges have versions above base.
	ranges []thresholdRange
}

type thresholdRange struct {
	keys    kv.Range
	version kv.Version
}

// Over returns the highest version that any of keys has.
func (t *Threshold) Over(keys kv.Range) kv.Version {
	version := t.base
	for _, r := range t.ranges {
		if r.keys.Overlaps(keys) {
			version = max(version, r.version)
		}
	}
	return version
}

// At returns the version that one key has.
func (t *Threshold) At(key []byte) kv.Version {
	version := t.base
	for _, r := range t.ranges {
		if r.keys.Contains(key) {
			version = max(version, r.version)
		}
	}
	return version
}

func (t *Threshold) isZero() bool { return t.base == 0 && len(t.ranges) == 0 }

// Raise lifts every key to at least a version.
func (t *Threshold) Raise(version kv.Version) {
	t.base = max(t.base, version)
	passed := func(r thresholdRange) bool { return r.version <= version }
	if slices.ContainsFunc(t.ranges, passed) {
		t.ranges = slices.DeleteFunc(slices.Clone(t.ranges), passed)
	}
}

// RaiseOver lifts keys to at least a version. It may lift other keys too.
func (t *Threshold) RaiseOver(keys kv.Range, version kv.Version) {
	if version <= t.base || keys.Empty() {
		return
	}
	covered := func(r thresholdRange) bool {
		return r.version <= version && r.keys.Intersect(keys).Equal(r.keys)
	}
	t.ranges = slices.DeleteFunc(slices.Clone(t.ranges), covered)
	t.ranges = append(t.ranges, thresholdRange{keys, version})
	if len(t.ranges) > maxRanges {
		t.coarsen()
	}
}

// coarsen does with one range fewer. It joins the two ranges that touch and differ least.
// If no two touch, it raises every key to the lowest range's version.
func (t *Threshold) coarsen() {
	slices.SortStableFunc(t.ranges, func(a, b thresholdRange) int { return bytes.Compare(a.keys.Start, b.keys.Start) })
	best := -1
	var leastDifference kv.Version
	for i, right := range t.ranges[1:] {
		left := t.ranges[i]
		touch := bytes.Compare(left.keys.End, right.keys.Start) >= 0
		difference := max(left.version, right.version) - min(left.version, right.version)
		if touch && (best < 0 || difference < leastDifference) {
			best = i
			leastDifference = difference
		}
	}
	if best < 0 {
		lowest := slices.MinFunc(t.ranges, func(a, b thresholdRange) int { return cmp.Compare(a.version, b.version) })
		t.Raise(lowest.version)
		return
	}
	joined, right := t.ranges[best], t.ranges[best+1]
	joined.version = max(joined.version, right.version)
	if bytes.Compare(right.keys.End, joined.keys.End) > 0 {
		joined.keys.End = right.keys.End
	}
	t.ranges = slices.Replace(t.ranges, best, best+2, joined)
}

// JoinThresholds returns the threshold of two partitions that merge.
func JoinThresholds(left *Threshold, leftKeys kv.Range, right *Threshold, rightKeys kv.Range) Threshold {
	joined := Threshold{base: min(left.base, right.base)}
	joined.raiseTo(left, leftKeys)
	joined.raiseTo(right, rightKeys)
	return joined
}

// raiseTo lifts keys to at least the versions that they have in other.
func (t *Threshold) raiseTo(other *Threshold, keys kv.Range) {
	t.RaiseOver(keys, other.base)
	for _, r := range other.ranges {
		t.RaiseOver(r.keys.Intersect(keys), r.version)
	}
}

func (t *Threshold) append(b []byte) []byte {
	b = codec.AppendUint(b, uint64(t.base))
	b = codec.AppendUint(b, uint64(len(t.ranges)))
	for _, r := range t.ranges {
		b = codec.AppendBytes(b, r.keys.Start)
		b = codec.AppendBytes(b, r.keys.End)
		b = codec.AppendUint(b, uint64(r.version))
	}
	return b
}

// readThreshold returns a threshold that shares r's buffer.
func readThreshold(r *codec.Reader) Threshold {
	const leastBytesPerRange = 3
	t := Threshold{base: kv.Version(r.Uint())}
	for range r.Count(leastBytesPerRange) {
		keys := kv.Range{Start: r.Bytes(), End: r.Bytes()}
		t.ranges = append(t.ranges, thresholdRange{keys, kv.Version(r.Uint())})
	}
	return t
}
