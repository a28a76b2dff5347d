package balancer

import "math"

// defaultVnode splits at the shortest key that divides a partition well, as
// section 3.7.4 of the thesis proposes. Short keys keep related records together
// and the lookup table small.
type defaultVnode struct{}

func (defaultVnode) Split(v Vnode, limits Limits) (Split, bool) {
	if v.Bytes > limits.SplitBytes {
		if split, ok := splitBySize(v, limits); ok {
			return split, true
		}
	}
	if v.OpsPerSecond > limits.SplitLoad {
		return splitByLoad(v, limits)
	}
	return Split{}, false
}

// separator returns the shortest key that is after left and not after right.
func separator(left, right []byte) []byte {
	common := 0
	for common < len(left) && common < len(right)-1 && left[common] == right[common] {
		common++
	}
	return right[:common+1]
}

// window keeps the best of the boundaries that it is offered. Among boundaries that have between
// low and high on their left, it prefers the shortest key, and then the most central. If there is
// no such boundary, it keeps the nearest.
type window struct {
	low, high float64

	key []byte
	// left is how much lies before key.
	left float64
}

func (w *window) offer(key []byte, left float64) {
	if w.key == nil || w.prefers(key, left) {
		w.key = append(w.key[:0], key...)
		w.left = left
	}
}

func (w *window) prefers(key []byte, left float64) bool {
	if w.holds(left) && w.holds(w.left) && len(key) != len(w.key) {
		return len(key) < len(w.key)
	}
	middle := (w.low + w.high) / 2
	return math.Abs(left-middle) < math.Abs(w.left-middle)
}

func (w *window) holds(left float64) bool { return w.low <= left && left <= w.high }
