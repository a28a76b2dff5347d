package wire

import (
	"errors"
	"runtime"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

func TestASpentBudgetRefusesOperationsButNotControl(t *testing.T) {
	withRig(t, 1<<20, func(t *testing.T, r *rig) {
		held, c := r.holdCalls(), r.caller()
		// A call larger than the budget gets in, as long as any is left.
		first := start(c, KindDo, make([]byte, 2<<20))
		call := <-held
		wantOutcome(t, start(c, KindDo, nil), kv.ErrOverloaded)
		wantOutcome(t, start(r.caller(), KindDo, nil), kv.ErrOverloaded)
		wantOutcome(t, ping(c), nil)

		// The budget is still spent, yet the outcome of a write goes out.
		call.Reply(0, Bytes(nil))
		wantOutcome(t, first, nil)
		second := start(c, KindDo, nil)
		(<-held).Fail(kv.ErrNotFound)
		wantOutcome(t, second, kv.ErrNotFound)
	})
}

func TestARefusedCallIsNotReadIntoMemory(t *testing.T) {
	for name, test := range map[string]struct {
		budget int64
		size   int
		want   *kv.Error
	}{
		"no room":        {0, kv.MaxValueBytes, kv.ErrOverloaded},
		"over the limit": {ampleBytes, maxRequestBytes + 1, kv.ErrTooLarge},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, test.budget, func(t *testing.T, r *rig) {
				conn, frame := r.open(), appendFrame(nil, KindDo, 1, make(Bytes, test.size))
				// A body's buffer would be there from when its header is read.
				before := liveBytes()
				mustWrite(t, conn, frame[:100])
				pass(time.Millisecond)
				if grown := liveBytes() - before; grown > test.size/8 {
					t.Errorf("the server holds %d bytes more", grown)
				}
				mustWrite(t, conn, appendFrame(frame[100:], KindPing, 2, Bytes(nil)))
				if h, body := nextAnswer(t, conn); h.call != 1 || h.kind != kindFailure || !decodeFailure(body).Is(test.want) {
					t.Errorf("the answer is %+v %q", h, body)
				}
				if h, _ := nextAnswer(t, conn); h.call != 2 || h.kind != kindReply || r.handled.Load() != 1 {
					t.Errorf("the next answer is %+v, after %d calls were handled", h, r.handled.Load())
				}
				runtime.KeepAlive(frame)
			})
		})
	}
}

func TestAReaderThatStopsHoldsBoundedMemoryAndIsDropped(t *testing.T) {
	const replyBytes, calls = 2 << 20, 500
	for name, budget := range map[string]int64{"by its outbox": ampleBytes, "by the budget": 4 << 20} {
		t.Run(name, func(t *testing.T) {
			withRig(t, budget, func(t *testing.T, r *rig) {
				reply := make(Bytes, replyBytes)
				r.handle = func(call *Call) { call.Reply(len(reply), reply) }
				var frames []byte
				for number := range uint32(calls) {
					frames = appendFrame(frames, KindDo, number+1, Bytes(nil))
				}
				mustWrite(t, r.open(), frames)
				pass(time.Second)
				bound := min(budget, maxQueuedBytes)
				if held := budget - r.budgets.Operations.left.Load(); held < bound || held > bound+2*replyBytes {
					t.Errorf("%d bytes are held, want about %d", held, bound)
				}
				wantOutcome(t, ping(r.caller()), nil)
				pass(stallTimeout + time.Second)
				if len(r.ended) != 1 || r.budgets.Operations.left.Load() != budget {
					t.Error("the reader still holds its connection or the budget")
				}
			})
		})
	}
}

func TestABadFrameEndsOnlyItsOwnConnection(t *testing.T) {
	good := func() []byte { return appendFrame(nil, KindDo, 1, Bytes("body")) }
	flip := func(at int) []byte {
		frame := good()
		frame[at] ^= 0x40
		return frame
	}
	for name, test := range map[string]struct {
		frame  []byte
		want   error // nil for any
		within time.Duration
	}{
		"a damaged body":        {flip(HeaderBytes), errChecksum, time.Second},
		"a damaged kind":        {flip(checkedFrom), errChecksum, time.Second},
		"a damaged call number": {flip(HeaderBytes - 1), errChecksum, time.Second},
		"an oversized length":   {flip(0), nil, time.Second},
		"garbage":               {[]byte("GET / HTTP/1.1\r\n\r\n"), nil, time.Second},
		"a call with no number": {appendFrame(nil, KindDo, 0, Bytes(nil)), errForeign, time.Second},
		"half a frame":          {good()[:HeaderBytes+1], nil, stallTimeout + time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, ampleBytes, func(t *testing.T, r *rig) {
				other := r.caller()
				wantOutcome(t, ping(other), nil)
				mustWrite(t, r.open(), test.frame)
				began := time.Now()
				if err := <-r.ended; test.want != nil && !errors.Is(err, test.want) || time.Since(began) > test.within {
					t.Errorf("the connection ends after %v with %v", time.Since(began), err)
				}
				wantOutcome(t, ping(other), nil)
				if r.handled.Load() != 2 {
					t.Error("the frame was handled")
				}
			})
		})
	}
}

func liveBytes() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func mustWrite(t *testing.T, conn *Conn, b []byte) {
	t.Helper()
	if err := conn.write(b); err != nil {
		t.Fatal(err)
	}
}

// nextAnswer passes over beats.
func nextAnswer(t *testing.T, conn *Conn) (header, []byte) {
	t.Helper()
	for {
		h, body, err := conn.receive(maxFrameBytes)
		if err != nil {
			t.Fatal(err)
		}
		if h.kind != kindBeat {
			return h, body
		}
	}
}
