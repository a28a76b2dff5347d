package rounds

import (
	"maps"
	"time"
)

// Once a partition's leadership has moved freeMoves times, it is not offered again for a cooldown
// of firstCooldownRounds. Each further move makes the cooldown four times as long. Load that comes
// and goes therefore cannot make any policy move the leadership back and forth for ever.
const (
	freeMoves           = 2
	firstCooldownRounds = 60
	maxCooldownRounds   = 60 << 6
)

// cooldowns remembers the partitions whose leadership the policy has moved, by id.
type cooldowns map[string]moved

type moved struct {
	count int
	at    time.Duration
}

func (m moved) cooldown(period time.Duration) time.Duration {
	if m.count < freeMoves {
		return 0
	}
	return period * time.Duration(min(firstCooldownRounds<<min(2*(m.count-freeMoves), 8), maxCooldownRounds))
}

func (r cooldowns) coolingDown(id string, now, period time.Duration) bool {
	return now < r[id].at+r[id].cooldown(period)
}

func (r cooldowns) note(id string, now time.Duration) { r[id] = moved{count: r[id].count + 1, at: now} }

func (r cooldowns) forget(now, period time.Duration) {
	maps.DeleteFunc(r, func(_ string, m moved) bool { return now-m.at > 2*maxCooldownRounds*period })
}
