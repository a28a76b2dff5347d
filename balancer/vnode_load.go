package balancer

import (
	"bytes"
	"fmt"
	"slices"
)

// leastSide is the share of the load that each half must have had, in two
// seconds running. A single hot key fails that test in both seconds. A hot spot that moves, as
// with rising keys, fails it in the earlier second.
const leastSide = 0.25

// mostCut is the share of the operations that may be transactions with keys on both sides of a
// split. Such a transaction comes to need two-phase commit, which costs about four times as much. A
// split at best doubles the capacity, so from a third on it would lose more than it gains.
const mostCut = 0.25

func splitByLoad(v Vnode, limits Limits) (Split, bool) {
	recent := weigh(v.Recent)
	earlier := weigh(v.Earlier)
	divides := func(left float64) bool { return leastSide <= left && left <= 1-leastSide }
	even := window{low: evenLow, high: evenHigh}
	for i := 1; i < len(recent); i++ {
		key := separator(recent[i-1].key, recent[i].key)
		left := recent[i].before
		inside := v.Range.Contains(key) && !bytes.Equal(key, v.Range.Start)
		if !inside || !divides(left) || !divides(earlier.before(key)) {
			continue
		}
		// A transaction is sampled at its last key, so those that are cut have been counted on the
		// right. The right half must have its share without them.
		cut := shareCut(v.Recent, key)
		if cut <= mostCut && divides(left+cut) {
			even.offer(key, left)
		}
	}
	if even.key == nil {
		return Split{}, false
	}
	return Split{Key: even.key, ForLoad: true, Reason: fmt.Sprintf(
		"it serves %.0f operations a second, over the limit of %.0f, and %.0f%% of them lie before the key",
		v.OpsPerSecond, limits.SplitLoad, 100*even.left)}, true
}

// shareCut returns the share of the operations that have keys on both sides of a boundary.
func shareCut(a Accesses, boundary []byte) float64 {
	cut := 0
	for _, span := range a.Spans {
		if span.Contains(boundary) && !bytes.Equal(span.Start, boundary) {
			cut++
		}
	}
	return float64(cut) / float64(max(len(a.Sample), 1))
}

// profile is how load lies over keys: each key once, in order.
type profile []weighedKey

type weighedKey struct {
	key []byte
	// before is the share of the load on smaller keys.
	before float64
}

// weigh gives the top keys their shares, and what is left equally to the rest
// of the sample.
func weigh(a Accesses) profile {
	keys := slices.Clone(a.Top)
	rest := 1.0
	top := map[string]bool{}
	for _, hot := range a.Top {
		rest -= hot.Share
		top[string(hot.Key)] = true
	}
	others := slices.DeleteFunc(slices.Clone(a.Sample), func(key []byte) bool { return top[string(key)] })
	for _, key := range others {
		keys = append(keys, HotKey{Key: key, Share: max(rest, 0) / float64(len(others))})
	}
	slices.SortFunc(keys, func(a, b HotKey) int { return bytes.Compare(a.Key, b.Key) })

	var p profile
	total := 0.0
	for i, hot := range keys {
		if i == 0 || !bytes.Equal(hot.Key, keys[i-1].Key) {
			p = append(p, weighedKey{key: hot.Key, before: total})
		}
		total += hot.Share
	}
	if total == 0 {
		return nil
	}
	for i := range p {
		p[i].before /= total
	}
	return p
}

func (p profile) before(key []byte) float64 {
	i, _ := slices.BinarySearchFunc(p, key, func(w weighedKey, key []byte) int { return bytes.Compare(w.key, key) })
	if i == len(p) {
		return 1
	}
	return p[i].before
}
