package replication

import "github.com/caracal-kv/caracal/kv"

// Earliest returns the earlier of two times or versions, where zero stands for none.
func Earliest[T int64 | kv.Version](a, b T) T {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}
