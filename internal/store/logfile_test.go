package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/internal/store/enginefs"
)

// replayed returns the records that an engine has found in its log file.
func replayed(t *testing.T, e *Engine) (found []LogRecord) {
	t.Helper()
	must(t, e.Log.Replay(func(records []LogRecord) error {
		found = records
		return nil
	}))
	return found
}

func appendRecord(t *testing.T, e *Engine, contents []byte) LogPosition {
	t.Helper()
	position, err := e.Log.Append(contents[:1], contents[1:])
	must(t, err)
	return position
}

func segmentFiles(disk *sim.Disk) []string {
	return slices.DeleteFunc(disk.Files(), func(name string) bool { return !enginefs.IsSegment(path.Base(name)) })
}

// The owner of the records moves those that the file releases to the engine, without a sync.
func TestEverySyncedRecordOutlivesACrashInTheFileOrInTheEngine(t *testing.T) {
	rotations := 0
	for seed := range uint64(20) {
		disk := sim.NewDisk()
		random := rand.New(rand.NewPCG(seed, 0))
		var synced []LogRecord
		keyOf := func(r LogRecord) []byte { return Logs.Numbered(r.Position.Run, r.Position.Record) }
		keep := func(e *Engine, records []LogRecord) error {
			w := e.NewWrites()
			for _, record := range records {
				w.Set(keyOf(record), record.Contents)
			}
			return w.Commit()
		}
		for range 4 {
			e := open(t, disk)
			must(t, e.Log.Replay(func(records []LogRecord) error { return keep(e, records) }))
			for _, record := range synced {
				stored, _, err := e.Get(keyOf(record))
				if err != nil || !bytes.Equal(stored, record.Contents) {
					t.Fatalf("seed %d: the record at %+v is lost or changed: %v", seed, record.Position, err)
				}
			}
			var inFile []LogRecord
			for range random.IntN(150) {
				contents := fmt.Appendf(nil, "%d%*s", len(synced), random.IntN(20<<10), "")
				record := LogRecord{Position: appendRecord(t, e, contents), Contents: contents}
				must(t, e.Log.Sync())
				if len(synced) > 0 && !synced[len(synced)-1].Position.Before(record.Position) {
					t.Fatalf("seed %d: the position %+v is given out again", seed, record.Position)
				}
				synced = append(synced, record)
				inFile = append(inFile, record)
				if !e.Log.Full() || random.IntN(3) > 0 {
					continue
				}
				rotations++
				must(t, e.Log.Rotate(func(before LogPosition) error {
					count := slices.IndexFunc(inFile, func(r LogRecord) bool { return !r.Position.Before(before) })
					released := inFile[:count]
					inFile = inFile[count:]
					return keep(e, released)
				}))
			}
			if files := segmentFiles(disk); len(files) > 2 {
				t.Fatalf("seed %d: the log file has the segments %q", seed, files)
			}
			disk.Crash(random.IntN(3)*50, seed)
		}
	}
	if rotations < 40 {
		t.Errorf("the file was rotated only %d times", rotations)
	}
}

func TestOnlyABarrierMakesASyncOfTheLogFileCoverTheEngine(t *testing.T) {
	disk := sim.NewDisk()
	e := open(t, disk)
	replayed(t, e)
	appendRecord(t, e, []byte("first"))
	must(t, e.Log.Sync())

	put(t, e, "before=1")
	e.Log.Barrier()
	appendRecord(t, e, []byte("second"))
	must(t, e.Log.Sync())

	put(t, e, "after=1")
	appendRecord(t, e, []byte("third"))
	must(t, e.Log.Sync())
	appendRecord(t, e, []byte("unsynced"))

	disk.Crash(0, 1)
	e = open(t, disk)
	if found := replayed(t, e); len(found) != 3 || string(found[2].Contents) != "third" {
		t.Errorf("the file has %d records, want the three that were synced", len(found))
	}
	if got := listPairs(e.Ascend, span("a", "c")); !slices.Equal(got, []string{"before=1"}) {
		t.Errorf("the engine has %q", got)
	}
}

func TestAQuietLogFileIsDroppedUnlessARecordIsWrittenMeanwhile(t *testing.T) {
	disk := sim.NewDisk()
	e := open(t, disk)
	replayed(t, e)
	write := func(bytes int) {
		appendRecord(t, e, make([]byte, bytes))
		must(t, e.Log.Sync())
	}
	wantDropped := func(want bool, meanwhile func()) {
		t.Helper()
		dropped, err := e.Log.DropIfQuiet(func(LogPosition) error {
			meanwhile()
			return nil
		})
		if files := segmentFiles(disk); err != nil || dropped != want || (len(files) == 0) != want {
			t.Fatalf("the file is dropped: %v, and has the segments %q: %v", dropped, files, err)
		}
	}
	write(int(e.Log.segments.fullBytes))
	wantDropped(false, func() { t.Error("a busy file is taken for quiet") })
	wantDropped(false, func() { write(1) })
	wantDropped(true, func() { appendRecord(t, e, []byte("waiting")) })

	must(t, e.Log.Sync())
	disk.Crash(0, 1)
	if found := replayed(t, open(t, disk)); len(found) != 1 || string(found[0].Contents) != "waiting" {
		t.Errorf("the file has %d records, want the one that waited for its sync", len(found))
	}
}

func TestAnEngineThatAppendsNothingLeavesNoTraceOfALogFile(t *testing.T) {
	disk := sim.NewDisk()
	e := open(t, disk)
	replayed(t, e)
	e.Log.Barrier()
	must(t, e.Log.Sync())
	wantContents(t, e.Reader, "")
	if files := segmentFiles(disk); len(files) > 0 {
		t.Errorf("the directory has %q", files)
	}
}

const (
	batchesInFile = 3
	batchBytes    = batchHeaderBytes + len("\x06record")
)

// crashedLogFile returns a disk whose log file has batchesInFile batches of one record, and the file's path.
func crashedLogFile(t *testing.T, keepUnsyncedPercent int) (*sim.Disk, string) {
	disk := sim.NewDisk()
	e := open(t, disk)
	replayed(t, e)
	for range batchesInFile {
		appendRecord(t, e, []byte("record"))
		must(t, e.Log.Sync())
	}
	disk.Crash(keepUnsyncedPercent, 1)
	return disk, segmentFiles(disk)[0]
}

func wantDamageIn(t *testing.T, disk *sim.Disk, name, how string) {
	t.Helper()
	e, err := tryOpen(disk.FS(), "/data", new(faults))
	if err == nil {
		must(t, e.Close())
	}
	if damage, named := errors.AsType[*enginefs.DamageError](err); !named || damage.Path != name {
		t.Fatalf("%s, and the engine opens with: %v", how, err)
	}
}

func TestAFlippedBitInTheLogFileIsNamed(t *testing.T) {
	cases := []struct {
		after               string
		keepUnsyncedPercent int
		// Without the synced end, damage to the last batch cannot be told from a tear.
		checkedBatches int
	}{
		{"a kill", 100, batchesInFile},
		{"a loss of power", 0, batchesInFile - 1},
	}
	for _, c := range cases {
		sound, name := crashedLogFile(t, c.keepUnsyncedPercent)
		for offset := range c.checkedBatches * batchBytes {
			disk := copyOf(t, sound)
			rewrite(t, disk, name, func(contents []byte) []byte {
				contents[offset] ^= 1 << (offset % 8)
				return contents
			})
			wantDamageIn(t, disk, name, fmt.Sprintf("after %s a bit of byte %d is flipped", c.after, offset))
		}
	}
}

func TestAMissingSegmentIsNamed(t *testing.T) {
	disk, name := crashedLogFile(t, 0)
	must(t, disk.FS().Remove(name))
	wantDamageIn(t, disk, name, "a segment is missing")
}

func TestATornLastBatchIsNoDamage(t *testing.T) {
	sound, name := crashedLogFile(t, 0)
	for kept := range batchBytes {
		disk := copyOf(t, sound)
		rewrite(t, disk, name, func(contents []byte) []byte {
			// The rest is as an earlier use of the file has left it.
			return append(contents[:len(contents)-batchBytes+kept], strings.Repeat("old", batchBytes)...)
		})
		if found := replayed(t, open(t, disk)); len(found) != batchesInFile-1 {
			t.Fatalf("with %d bytes of the last batch, %d records are found", kept, len(found))
		}
	}
}

func TestAFailedSyncOfTheLogFileFailsTheEngine(t *testing.T) {
	disk := sim.NewDisk()
	seen := new(faults)
	e, err := tryOpen(disk.FS(), "/data", seen)
	must(t, err)
	defer func() { _ = e.Close() }() // It repeats the failure.
	replayed(t, e)
	appendRecord(t, e, []byte("first"))
	must(t, e.Log.Sync())

	disk.FailSyncs()
	appendRecord(t, e, []byte("second"))
	if e.Log.Sync() == nil || seen.get() == nil || e.Sync() == nil {
		t.Error("the failure is not reported, or does not last")
	}
}
