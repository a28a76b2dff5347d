package rounds

import (
	"maps"
	"time"
)

// A partition's leadership may be moved this often in close succession. After that
// each move makes it rest four times as long as the last, so that load which comes
// and goes cannot keep any policy moving it back and forth.
const (
	freeMoves       = 2
	firstRestRounds = 60
	maxRestRounds   = 60 << 6
)

// restless remembers the partitions whose leadership the policy has moved, by id.
type restless map[string]moved

type moved struct {
	count int
	at    time.Duration
}

func (m moved) rest(period time.Duration) time.Duration {
	if m.count < freeMoves {
		return 0
	}
	return period * time.Duration(min(firstRestRounds<<min(2*(m.count-freeMoves), 8), maxRestRounds))
}

func (r restless) resting(id string, now, period time.Duration) bool {
	return now < r[id].at+r[id].rest(period)
}

func (r restless) note(id string, now time.Duration) { r[id] = moved{count: r[id].count + 1, at: now} }

func (r restless) forget(now, period time.Duration) {
	maps.DeleteFunc(r, func(_ string, m moved) bool { return now-m.at > 2*maxRestRounds*period })
}
