package rounds

import (
	"slices"
	"testing"
	"time"
)

func TestAPartitionThatIsAlwaysWantedElsewhereMovesEverMoreRarely(t *testing.T) {
	r := cooldowns{}
	var movedAt []int
	for round := range 10_000 {
		now := time.Duration(round) * time.Second
		r.forget(now, time.Second)
		if !r.coolingDown("p", now, time.Second) {
			r.note("p", now)
			movedAt = append(movedAt, round)
		}
	}
	if want := []int{0, 1, 61, 301, 1261, 5101, 8941}; !slices.Equal(movedAt, want) {
		t.Errorf("it moves in rounds %v, want %v", movedAt, want)
	}
	r.forget(5*time.Hour, time.Second)
	if len(r) != 0 {
		t.Error("it is never forgotten")
	}
}
