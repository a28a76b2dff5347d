// Package merges has the limits within which the default policy merges neighbours. The manager needs
// them too, to find such neighbours.
package merges

import "time"

const (
	sizeDivisor                       = 4
	quietPeriods, quietPeriodsForLoad = 10, 60
)

// Bytes returns the size that two neighbours must be under together. It is far enough from the
// size of a split that splits and merges cannot alternate.
func Bytes(splitBytes int64) int64 { return splitBytes / sizeDivisor }

// Quiet returns for how long both neighbours must have been quiet. That is longer if load has
// split them, because the load may well return.
func Quiet(period time.Duration, splitForLoad bool) time.Duration {
	if splitForLoad {
		return quietPeriodsForLoad * period
	}
	return quietPeriods * period
}
