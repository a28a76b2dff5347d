package wire

import (
	"bytes"
	"testing"
)

func TestABacklogLeavesWholeAndInOrder(t *testing.T) {
	budget := NewBudget(ampleBytes)
	out := newOutbox(budget)
	var want, got, batch []byte
	for call := range uint32(100) {
		body := Bytes(bytes.Repeat([]byte{byte(call)}, fullBufferBytes/10))
		out.put(kindReply, call, body)
		want = appendFrame(want, kindReply, call, body)
	}
	for len(got) < len(want) {
		batch = out.swap(batch)
		if len(batch) > 2*fullBufferBytes {
			t.Fatalf("one buffer has %d bytes", len(batch))
		}
		got = append(got, batch...)
	}
	out.close()
	out.swap(batch)
	if !bytes.Equal(got, want) || budget.left.Load() != ampleBytes {
		t.Errorf("%d bytes came for %d others, and the budget lacks %d", len(got), len(want), ampleBytes-budget.left.Load())
	}
}
