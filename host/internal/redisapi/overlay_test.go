package redisapi

import (
	"bytes"
	"testing"
)

func TestAReplyDoesNotKeepTheValueThatItIsPartOf(t *testing.T) {
	var steps []step
	for _, request := range []string{"setrange k 8388607 x", "getrange k 0 32768"} {
		args := arguments(bytes.Fields([]byte(request)))
		steps = append(steps, commands[args.word(0)].parse(args))
	}
	replies, err := newOverlay(nil, nil).runAll(t.Context(), steps)
	if err != nil {
		t.Fatal(err)
	}
	if text := replies[1].text; len(text) != 32769 || cap(text) > 2*len(text) {
		t.Errorf("a reply of %d bytes keeps %d", len(text), cap(text))
	}
}
