package redisapi

import (
	"fmt"
	"testing"
)

func TestAHostRemembersOnlyItsLastCursors(t *testing.T) {
	const keyBytes = 4 << 10
	const perGeneration = generationBytes / (keyBytes + overheadBytes)
	var cs cursors
	var issued []cursor
	key := func(i int) string { return fmt.Sprintf("%0*d", keyBytes, i) }
	for i := range 3 * perGeneration {
		c, err := cs.issue([]byte(key(i)))
		if err != nil || c == 0 || cursor(float64(c)) != c {
			t.Fatalf("the cursor is %d: %v", c, err)
		}
		issued = append(issued, c)
	}
	if _, known := cs.recall(issued[0]); known {
		t.Error("it has kept the first")
	}
	for i := 2 * perGeneration; i < len(issued); i++ {
		if got, _ := cs.recall(issued[i]); got != key(i) {
			t.Fatalf("it has lost cursor %d of %d", i, len(issued))
		}
	}
}
