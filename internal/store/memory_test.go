package store

import (
	"errors"
	"runtime"
	"testing"
	"weak"
)

func heldBy(e *Engine) int64 {
	held, _ := e.Held()
	return held
}

func recount(e *Engine) (bytes int64) {
	_ = e.Ascend(span("", "\xff"), func(key, value []byte) (bool, error) {
		bytes += newEntry(key, value).heapBytes()
		return true, nil
	})
	return bytes
}

func wantHeld(t *testing.T, e *Engine, want int64) {
	t.Helper()
	if held, capBytes := e.Held(); held != want || e.Full() != (want >= capBytes) {
		t.Errorf("%d of %d bytes are held, and Full is %v; want %d", held, capBytes, e.Full(), want)
	}
}

func deleteSpan(t testing.TB, e *Engine, keys Span) {
	t.Helper()
	w := e.NewWrites()
	w.DeleteSpan(keys)
	must(t, w.Commit())
}

// pairBytes is what a pair of a few bytes takes.
const pairBytes = 16 + slotBytes

func TestHeldFollowsCommitsPastTheCapAndBackToZero(t *testing.T) {
	e := openMemory(t, 3*pairBytes)
	wantHeld(t, e, 0)
	put(t, e, "a=1 b=1")
	wantHeld(t, e, 2*pairBytes)
	put(t, e, "a=longer-than-sixteen-bytes")
	wantHeld(t, e, 2*pairBytes+16)
	put(t, e, "a=2 c=1 c=2")
	wantHeld(t, e, 3*pairBytes)
	put(t, e, "d=1")
	wantHeld(t, e, 4*pairBytes)

	w := e.NewWrites()
	w.Delete([]byte("a"))
	w.Delete([]byte("missing"))
	wantHeld(t, e, 4*pairBytes)
	must(t, w.Commit())
	wantHeld(t, e, 3*pairBytes)
	deleteSpan(t, e, span("b", "d"))
	wantHeld(t, e, pairBytes)
	fill(t, e, 2*inPlaceKeys, nil)
	wantHeld(t, e, (1+2*inPlaceKeys)*pairBytes)
	deleteSpan(t, e, span("a", "z"))
	wantHeld(t, e, 0)
}

func TestHeldCountsWhatIsStaged(t *testing.T) {
	e := openMemory(t, 4*pairBytes)
	put(t, e, "a=old b=old c=old")
	s, other := e.Stage(), e.Stage()
	stage(t, other, span("x", "z"), "x=new")
	wantHeld(t, e, 4*pairBytes)
	stage(t, s, span("b", "m"), "d=new e=new")
	wantHeld(t, e, 6*pairBytes)
	other.Discard()
	other.Discard()
	wantHeld(t, e, 5*pairBytes)
	must(t, s.Set([]byte("f"), []byte("new")), s.Ingest())
	s.Discard()
	wantContents(t, e.Reader, "a=old d=new e=new f=new")
	wantHeld(t, e, 4*pairBytes)

	stage(t, s, span("a", "z"), "")
	must(t, s.Ingest())
	wantHeld(t, e, 0)
}

func TestCommitsDuringALargeOneComeBeforeIt(t *testing.T) {
	e := openMemory(t, 1<<30)
	state := &e.backend.(*memoryEngine).state
	put(t, e, "a=old b=old m=old")
	u := update{cleared: spanSet{span("m", "n")}, staged: []entry{newEntry([]byte("mm"), []byte("staged"))}}
	aside := contents{tree: state.clone(), bytes: state.bytes}
	state.journaling = true
	aside.replaceSpans(u)

	put(t, e, "c=new ma=new mm=new")
	deleteSpan(t, e, span("b", "c"))
	aside.catchUp(state.journal, u)
	wantContents(t, Reader{&memoryState{contents: aside}}, "a=old c=new mm=staged")
}

func TestNoDeadValueIsKeptAlive(t *testing.T) {
	const count = 3 * inPlaceKeys
	e := openMemory(t, 1<<30)
	value := make([]byte, 100)
	fill(t, e, count, value)
	var values []weak.Pointer[byte]
	must(t, e.Ascend(span("k", "l"), func(_, value []byte) (bool, error) {
		values = append(values, weak.Make(&value[0]))
		return true, nil
	}))
	wantAlive := func(want int) {
		t.Helper()
		runtime.GC()
		alive := 0
		for _, value := range values {
			if value.Value() != nil {
				alive++
			}
		}
		if alive != want {
			t.Errorf("%d values are alive, want %d", alive, want)
		}
	}
	snapshot, w := e.Snapshot(), e.NewWrites()
	for n := 0; n < count; n += 4 {
		w.Set(numbered("k", n), value)
		w.Delete(numbered("k", n+1))
	}
	must(t, w.Commit())
	wantAlive(count)
	snapshot.Close()
	wantAlive(count / 2)
	deleteSpan(t, e, Span{Start: numbered("k", 4), End: []byte("l")})
	wantAlive(2)
	must(t, e.Close())
	wantAlive(0)
	runtime.KeepAlive(snapshot)
	runtime.KeepAlive(w)
}

func TestMemoryNeverWaitsAndAnswersNothingOnceClosed(t *testing.T) {
	e := OpenMemory(1 << 20)
	put(t, e, "a=1")
	mark := e.Mark()
	must(t, e.Sync(), e.Reclaim(t.Context(), span("a", "z")))
	if !e.Volatile() || e.StuckSince(mark) {
		t.Errorf("volatile is %v, and stuck is %v", e.Volatile(), e.StuckSince(mark))
	}
	wantContents(t, e.Reader, "a=1")
	must(t, e.Close())
	wantHeld(t, e, 0)
	wantContents(t, e.Reader, errClosed.Error())
	_, _, getErr := e.Get([]byte("a"))
	_, _, firstErr := e.First(span("a", "z"))
	for _, err := range []error{getErr, firstErr, e.NewWrites().Commit()} {
		if !errors.Is(err, errClosed) {
			t.Errorf("a closed engine gives %v", err)
		}
	}
}
