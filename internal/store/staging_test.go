package store

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/caracal-kv/caracal/internal/sim"
)

func stage(t *testing.T, s *Staged, keys Span, pairs string) {
	t.Helper()
	must(t, s.Replace(keys))
	for pair := range strings.FieldsSeq(pairs) {
		key, value, _ := strings.Cut(pair, "=")
		must(t, s.Set([]byte(key), []byte(value)))
	}
}

func wantStagedFiles(t *testing.T, e *Engine, want int) {
	t.Helper()
	if names, err := e.staging.fs.List(e.staging.dir); err != nil || len(names) != want {
		t.Errorf("the staged files are %q, %v; want %d", names, err, want)
	}
}

func TestIngestReplacesItsSpansAtOnceAndDurably(t *testing.T) {
	const before, after = "a=old b=old c=old d=old m=old x=old z=old", "a=old b=new bb=new d=old y=new z=old"
	disk := sim.NewDisk()
	e := open(t, disk)
	put(t, e, before)
	s := e.Stage()
	defer s.Discard()
	stage(t, s, span("x", "z"), "y=new")
	stage(t, s, span("b", "d"), "b=new bb=new")
	stage(t, s, span("m", "n"), "")
	stage(t, s, span("a", "a"), "")
	must(t, s.Flush())
	snapshot := e.Snapshot()
	defer snapshot.Close()
	wantContents(t, e.Reader, before)

	must(t, s.Ingest())
	wantContents(t, e.Reader, after)
	wantContents(t, snapshot.Reader, before)
	wantStagedFiles(t, e, 0)
	disk.Crash(0, 1)
	wantContents(t, open(t, disk).Reader, after)
}

func TestAnIngestNeverOutlivesAnEarlierCommit(t *testing.T) {
	disk := sim.NewDisk()
	e := open(t, disk)
	put(t, e, "a=unsynced")
	s := e.Stage()
	defer s.Discard()
	stage(t, s, span("x", "z"), "y=new")
	must(t, s.Ingest())
	disk.Crash(0, 1)
	wantContents(t, open(t, disk).Reader, "a=unsynced y=new")
}

func TestASpanOfSeveralFilesLeavesNoOldKeyBetweenThem(t *testing.T) {
	e := open(t, sim.NewDisk())
	put(t, e, "a=old b=old c=old cc=old d=old dd=old e=old ee=old f=old")
	s := e.Stage()
	defer s.Discard()
	must(t, s.Replace(span("b", "f")))
	large := make([]byte, stagedFileBytes)
	copy(large, "newlarge")
	key := []byte("c") // reused, as a receiver's buffer is
	for _, value := range [][]byte{large, large, []byte("new")} {
		must(t, s.Set(key, value))
		key[0]++
	}
	wantStagedFiles(t, e, 3)
	must(t, s.Ingest())
	wantContents(t, e.Reader, "a=old c=newlarge d=newlarge e=new f=old")
}

func TestKeysOutOfPlaceAreRefusedAndHarmNothing(t *testing.T) {
	e := open(t, sim.NewDisk())
	s := e.Stage()
	defer s.Discard()
	refuse := func(key, why string) {
		t.Helper()
		if err := s.Set([]byte(key), nil); !errors.Is(err, ErrOutOfPlace) {
			t.Errorf("a key %s gives %v", why, err)
		}
	}
	refuse("c", "before any span")
	must(t, s.Replace(span("b", "f")))
	refuse("a", "below the span")
	refuse("f", "at the span's end")
	must(t, s.Set([]byte("d"), []byte("1")))
	refuse("d", "that repeats")
	refuse("c", "that descends")
	must(t, s.Replace(span("g", "g")))
	refuse("e", "of the span before an empty one")
	stage(t, s, span("g", "k"), "h=2")
	must(t, s.Flush())
	refuse("i", "after a flush")
	must(t, s.Ingest())
	wantContents(t, e.Reader, "d=1 h=2")
}

func TestNothingStagedChangesNothing(t *testing.T) {
	e := open(t, sim.NewDisk())
	put(t, e, "a=old")
	must(t, e.Stage().Ingest())
	s := e.Stage()
	stage(t, s, span("a", "b"), "a=new")
	stage(t, s, span("b", "c"), "b=new")
	s.Discard()
	wantStagedFiles(t, e, 0)
	wantContents(t, e.Reader, "a=old")
}

func TestLeftoversGoAtOpen(t *testing.T) {
	disk := sim.NewDisk()
	e := open(t, disk)
	put(t, e, "a=old")
	s := e.Stage()
	defer s.Discard()
	stage(t, s, span("a", "b"), "a=new")
	must(t, s.Flush(), e.Sync())
	disk.Crash(100, 1)
	if names, err := disk.FS().List(e.staging.dir); err != nil || len(names) != 1 {
		t.Fatalf("the crash left %q, %v", names, err)
	}
	e = open(t, disk)
	wantStagedFiles(t, e, 0)
	wantContents(t, e.Reader, "a=old")
}

func TestReclaimFreesDeletedSpace(t *testing.T) {
	sim.Run(t, 1, func(t *testing.T) {
		const size = 16 << 20
		disk := sim.NewDisk()
		e := open(t, disk)
		noise := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
		s := e.Stage()
		defer s.Discard()
		must(t, s.Replace(span("a", "b")), s.Set([]byte("a"), noise), s.Ingest())
		full := disk.Used()

		w := e.NewWrites()
		w.DeleteSpan(span("a", "b"))
		must(t, w.Commit(), e.Reclaim(t.Context(), span("a", "b")))
		synctest.Wait()
		if left := disk.Used(); full < size || left > size/8 {
			t.Errorf("%d of %d bytes are left", left, full)
		}
	})
}
