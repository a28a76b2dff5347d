package sim

import (
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// create makes a file whose name survives a crash.
func create(t *testing.T, fs vfs.FS, name string) vfs.File {
	t.Helper()
	file, err := fs.Create(name, vfs.WriteCategoryUnspecified)
	wantError(t, err, nil)
	dir, err := fs.OpenDir(fs.PathDir(name))
	wantError(t, err, nil)
	wantError(t, dir.Sync(), nil)
	wantError(t, dir.Close(), nil)
	return file
}

func contents(t *testing.T, fs vfs.FS, name string) string {
	t.Helper()
	file, err := fs.Open(name)
	wantError(t, err, nil)
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(file)
	wantError(t, err, nil)
	return string(data)
}

func TestPebbleKeepsOnlySyncedWrites(t *testing.T) {
	for seed := range uint64(2) {
		Run(t, seed, func(t *testing.T) {
			disk := NewDisk()
			open := func() *pebble.DB {
				db, err := pebble.Open("data/store", &pebble.Options{FS: disk.FS()})
				wantError(t, err, nil)
				return db
			}
			old := open()
			wantError(t, old.Set([]byte("flushed"), nil, pebble.NoSync), nil)
			wantError(t, old.Flush(), nil)
			before := disk.Syncs()
			wantError(t, old.Set([]byte("synced"), nil, pebble.Sync), nil)
			wantEqual(t, disk.Syncs(), before+1)
			wantError(t, old.Set([]byte("unsynced"), make([]byte, 100<<10), pebble.NoSync), nil)
			release := disk.HoldSyncs()
			held := blocked(t, func() error { return old.Set([]byte("held"), nil, pebble.Sync) })

			disk.Crash(0, seed)
			wantError(t, <-held, nil)
			release()
			wantError(t, old.Set([]byte("late"), nil, pebble.Sync), nil)

			db := open()
			wantError(t, old.Close(), nil)
			for key, want := range map[string]error{
				"flushed": nil, "synced": nil,
				"unsynced": pebble.ErrNotFound, "held": pebble.ErrNotFound, "late": pebble.ErrNotFound,
			} {
				_, closer, err := db.Get([]byte(key))
				wantError(t, err, want)
				if err == nil {
					wantError(t, closer.Close(), nil)
				}
			}
			wantError(t, db.Close(), nil)
		})
	}
}

// Only logs put off their syncs, so any other file is the model for one.
func TestLogBehavesLikePlainFile(t *testing.T) {
	for seed := range uint64(200) {
		var seen [2][]string
		for i, name := range []string{"1.log", "plain"} {
			random := rand.New(rand.NewPCG(seed, 0))
			disk := NewDisk()
			file := create(t, disk.FS(), name)
			for step := range 20 {
				switch random.IntN(10) {
				case 0:
					seen[i] = append(seen[i], contents(t, disk.FS(), name))
				case 1:
					info, err := disk.FS().Stat(name)
					wantError(t, err, nil)
					wantEqual(t, info.Size(), disk.Used())
				case 2:
					wantError(t, file.Close(), nil)
					var err error
					file, err = disk.FS().ReuseForWrite(name, name, vfs.WriteCategoryUnspecified)
					wantError(t, err, nil)
				case 3, 4, 5:
					wantError(t, file.Sync(), nil)
				default:
					say(t, file, string(rune('a'+step)))
				}
			}
			disk.Crash(100*random.IntN(2), seed)
			seen[i] = append(seen[i], contents(t, disk.FS(), name))
		}
		if log, plain := strings.Join(seen[0], " "), strings.Join(seen[1], " "); log != plain {
			t.Fatalf("seed %d: log showed %q, plain file %q", seed, log, plain)
		}
	}
}

func TestCrashKeepsShareOfUnsyncedBlocks(t *testing.T) {
	const size = 100 * 4096
	kept := func(percent int) int {
		disk := NewDisk()
		say(t, create(t, disk.FS(), "1.log"), strings.Repeat("x", size))
		disk.Crash(percent, 1)
		return strings.Count(contents(t, disk.FS(), "1.log"), "x")
	}
	wantEqual(t, kept(0), 0)
	wantEqual(t, kept(50) > size/4 && kept(50) < size*3/4, true)
	wantEqual(t, kept(100), size)
}

func TestCrashDuringLinkDoesNotDeadlock(t *testing.T) {
	disk := NewDisk()
	create(t, disk.FS(), "file")
	done := make(chan struct{})
	go func() {
		defer close(done)
		for range 3000 {
			disk.Crash(0, 1)
		}
	}()
	for range 3000 {
		fs := disk.FS()
		wantError(t, fs.Link("file", "link"), nil)
		wantError(t, fs.Remove("link"), nil)
	}
	<-done
}

func TestSyncsCountsAndHoldsOnlyLogs(t *testing.T) {
	Bubble(t, func(t *testing.T) {
		disk := NewDisk()
		log, table := create(t, disk.FS(), "1.log"), create(t, disk.FS(), "2.sst")
		wantError(t, log.Sync(), nil)
		full, err := log.SyncTo(0)
		wantError(t, err, nil)
		wantEqual(t, full, false)

		first, second := disk.HoldSyncs(), disk.HoldSyncs()
		held := blocked(t, log.SyncData)
		wantError(t, table.Sync(), nil)
		first()
		first()
		synctest.Wait()
		wantEqual(t, disk.Syncs(), 1)
		second()
		wantError(t, <-held, nil)
		wantEqual(t, disk.Syncs(), 2)

		release := disk.HoldSyncs()
		disk.Crash(0, 1)
		wantError(t, log.Sync(), nil)
		held = blocked(t, create(t, disk.FS(), "3.log").Sync)
		release()
		wantError(t, <-held, nil)
		wantEqual(t, disk.Syncs(), 3)
	})
}

func TestUsed(t *testing.T) {
	disk := NewDisk()
	fs := disk.FS()
	wantError(t, fs.MkdirAll("a/b", 0o755), nil)
	say(t, create(t, fs, "a/b/table"), "12345")
	log := create(t, fs, "1.log")
	wantError(t, log.Sync(), nil)
	say(t, log, "123")
	wantEqual(t, disk.Used(), 8)
	wantError(t, fs.RemoveAll("a"), nil)
	wantEqual(t, disk.Used(), 3)
	disk.Crash(0, 1)
	wantEqual(t, disk.Used(), 0)
}
