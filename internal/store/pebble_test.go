package store

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/caracal-kv/caracal/internal/sim"
)

func stagingOf(e *Engine) *stagingArea { return e.backend.(*pebbleEngine).staging }

func TestACrashDropsOnlyAnUnsyncedTailOfWholeCommits(t *testing.T) {
	const synced, commits = 20, 120
	// Commits span the disk's blocks, so that a crash can tear them.
	filler := strings.Repeat("x", 3000)
	lostSome := false
	for _, keepPercent := range []int{0, 50, 90, 99, 100} {
		disk := sim.NewDisk()
		e := open(t, disk)
		for i := 1; i <= commits; i++ {
			put(t, e, fmt.Sprintf("a%03d=%s b%03d=%s", i, filler, i, filler))
			if i == synced {
				must(t, e.Sync())
			}
		}
		disk.Crash(keepPercent, 1)
		e = open(t, disk)
		first, second := listPairs(e.Ascend, span("a", "b")), listPairs(e.Ascend, span("b", "c"))
		kept := len(first)
		if kept < synced || len(second) != kept || first[kept-1] != fmt.Sprintf("a%03d=xxxxxxxx", kept) {
			t.Errorf("with %d%% of unsynced blocks, the store holds %q and %q", keepPercent, first, second)
		}
		lostSome = lostSome || kept < commits
	}
	if !lostSome {
		t.Error("no crash lost anything")
	}
}

func wantStagedFiles(t *testing.T, e *Engine, want int) {
	t.Helper()
	if names, err := stagingOf(e).fs.List(stagingOf(e).dir); err != nil || len(names) != want {
		t.Errorf("the staged files are %q, %v; want %d", names, err, want)
	}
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

func TestLeftoversGoAtOpen(t *testing.T) {
	disk := sim.NewDisk()
	e := open(t, disk)
	put(t, e, "a=old")
	s := e.Stage()
	defer s.Discard()
	stage(t, s, span("a", "b"), "a=new")
	must(t, s.Flush(), e.Sync())
	disk.Crash(100, 1)
	if names, err := disk.FS().List(stagingOf(e).dir); err != nil || len(names) != 1 {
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
		if in, beside := e.Occupied(span("a", "b")), e.Occupied(span("c", "d")); in < size || in > full || beside != 0 {
			t.Errorf("of %d bytes the span occupies %d, and another %d", full, in, beside)
		}

		w := e.NewWrites()
		w.DeleteSpan(span("a", "b"))
		must(t, w.Commit(), e.Reclaim(t.Context(), span("a", "b")))
		synctest.Wait()
		if left := disk.Used(); full < size || left > size/8 {
			t.Errorf("%d of %d bytes are left", left, full)
		}
	})
}

func TestAnIngestIsDurableAndNoStagedFileIsLeft(t *testing.T) {
	disk := sim.NewDisk()
	e := open(t, disk)
	put(t, e, "a=old b=old")
	s := e.Stage()
	stage(t, s, span("a", "b"), "a=dropped")
	stage(t, s, span("b", "c"), "b=dropped")
	s.Discard()
	wantStagedFiles(t, e, 0)
	stage(t, s, span("b", "d"), "c=new")
	must(t, s.Ingest())
	wantStagedFiles(t, e, 0)
	disk.Crash(0, 1)
	wantContents(t, open(t, disk).Reader, "a=old c=new")
}

func TestADiskIsNotVolatileAndHoldsNoHeap(t *testing.T) {
	e := open(t, sim.NewDisk())
	put(t, e, "a=1")
	if held, capBytes := e.Held(); e.Volatile() || held != 0 || capBytes != 0 {
		t.Errorf("volatile is %v, with %d of %d bytes", e.Volatile(), held, capBytes)
	}
}
