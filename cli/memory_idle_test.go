package cli

import (
	"runtime"
	"testing"
)

func TestGarbageIsWorthReleasingOnlyOnceTheProcessIsIdle(t *testing.T) {
	before := readHeap()
	burst := make([]byte, 2*leastReleaseBytes)
	runtime.KeepAlive(burst)
	after := readHeap()
	if after.worthReleasing(before) {
		t.Errorf("the heap went from %+v to %+v, which is taken for idle", before, after)
	}

	idle := heapReading{allocatedBytes: after.allocatedBytes + 1, spareBytes: leastReleaseBytes}
	if !idle.worthReleasing(after) {
		t.Error("an idle process keeps its spare room")
	}
	idle.spareBytes--
	if idle.worthReleasing(after) {
		t.Error("an idle process collects again for little")
	}
}
