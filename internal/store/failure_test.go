package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/caracal-kv/caracal/internal/sim"
)

// A panic, in whichever goroutine of Pebble's, would end the test's process.
func TestAWriteThatFailsAtAnyStepIsAFaultAndLosesNothing(t *testing.T) {
	for failing, reached := int64(1), true; reached; failing++ {
		disk, seen := sim.NewDisk(), new(faults)
		var steps atomic.Int64
		files := errorfs.Wrap(disk.FS(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpFileClose && steps.Add(1) == failing {
				return syscall.EIO
			}
			return nil
		}))
		acknowledged := writeUntilFailure(files, seen)
		reached = steps.Load() >= failing

		disk.Crash(int(failing%2)*100, 1)
		e, err := tryOpen(disk.FS(), "/data", new(faults))
		if err != nil {
			t.Fatalf("after step %d has failed (%v) the store is refused: %v", failing, seen.get(), err)
		}
		for _, key := range acknowledged {
			if _, found, err := e.Get([]byte(key)); !found {
				t.Fatalf("after step %d has failed (%v) %q is lost: %v", failing, seen.get(), key, err)
			}
		}
		must(t, e.Close())
	}
}

// writeUntilFailure syncs, flushes and ingests, and returns the keys of which it was told that they are durable.
func writeUntilFailure(files vfs.FS, seen *faults) (acknowledged []string) {
	e, err := tryOpen(files, "/data", seen)
	if err != nil {
		return nil
	}
	defer func() { _ = e.Close() }()
	for round := range 3 {
		key := fmt.Sprint("committed", round)
		w := e.NewWrites()
		w.Set([]byte(key), []byte("v"))
		if errors.Join(w.Commit(), e.Sync()) == nil {
			acknowledged = append(acknowledged, key)
		}
		// Pebble goes on after a failure, as it does until the host has closed it.
		_ = e.backend.(*pebbleEngine).db.Flush()

		key = fmt.Sprint("ingested", round)
		s := e.Stage()
		if s.Replace(span(key, key+"z")) == nil && s.Set([]byte(key), []byte("v")) == nil && s.Ingest() == nil {
			acknowledged = append(acknowledged, key)
		}
		s.Discard()
	}
	return acknowledged
}

func TestNoSyncSucceedsOnceTheLogHasLeftItsPlace(t *testing.T) {
	for how, remove := range map[string]func(dir string) error{
		"deleted": os.RemoveAll,
		"moved":   func(dir string) error { return os.Rename(dir, dir+".old") },
		"replaced by a copy": func(dir string) error {
			return errors.Join(os.Rename(dir, dir+".old"), os.CopyFS(dir, os.DirFS(dir+".old")))
		},
	} {
		t.Run(how, func(t *testing.T) {
			dir, seen := filepath.Join(t.TempDir(), "data"), new(faults)
			e, err := tryOpen(vfs.Default, dir, seen)
			must(t, err)
			put(t, e, "a=1")
			must(t, e.Sync(), remove(dir))
			put(t, e, "b=2")
			if err := e.Sync(); !errors.Is(err, fs.ErrNotExist) || !errors.Is(seen.get(), fs.ErrNotExist) {
				t.Errorf("the sync gives %v, and the fault is %v", err, seen.get())
			}
			_ = e.Close()
		})
	}
}

func TestCheckFilesFindsAnyThatIsDeleted(t *testing.T) {
	for _, pattern := range []string{"*.log", "*.sst", "MANIFEST-*", "marker.manifest.*"} {
		disk, seen := killedStore(t, 8), new(faults)
		e, err := tryOpen(disk.FS(), "/data", seen)
		must(t, err, e.Reclaim(t.Context(), span("a", "z")))
		e.CheckFiles()
		must(t, seen.get())

		name := newest(t, disk, pattern)
		must(t, disk.FS().Remove(name))
		e.CheckFiles()
		if fault := seen.get(); fault == nil || !strings.Contains(fault.Error(), name) {
			t.Errorf("with %s deleted the fault is %v", name, fault)
		}
		_ = e.Close()
	}
}

func TestAWriteStallIsAStalledDiskOnlyIfTheDiskMakesNoProgress(t *testing.T) {
	for _, stalled := range []bool{false, true} {
		sim.Run(t, 1, func(t *testing.T) {
			// Each step of writing an sstable takes so long that flushes fall far behind.
			var delay atomic.Int64
			files := errorfs.Wrap(sim.NewDisk().FS(), errorfs.InjectorFunc(func(op errorfs.Op) error {
				if strings.HasSuffix(op.Path, ".sst") && op.Kind == errorfs.OpCreate {
					time.Sleep(time.Duration(delay.Load()))
				}
				return nil
			}))
			e, err := Open(Options{FS: files, Dir: "/data", CacheBytes: 4 << 20, Log: slog.New(slog.DiscardHandler), Fault: func(err error) { t.Error(err) }})
			must(t, err)
			delay.Store(int64(time.Second))
			if stalled {
				delay.Store(int64(time.Minute))
			}
			done := make(chan struct{})
			go func() {
				defer close(done)
				fillWithNoise(t, e, 4<<20)
			}()

			synctest.Wait()
			mark := e.Mark()
			time.Sleep(1500 * time.Millisecond)
			if !e.backend.(*pebbleEngine).commits.StuckSince(mark.commits) {
				t.Error("no commit was held back")
			}
			if e.StuckSince(mark) != stalled {
				t.Errorf("with the disk stalled: %v, the engine is stuck: %v", stalled, !stalled)
			}
			delay.Store(0)
			<-done
			must(t, e.Close())
		})
	}
}

func fillWithNoise(t *testing.T, e *Engine, bytes int) {
	value := make([]byte, 4<<10)
	noise := rand.NewChaCha8([32]byte{})
	for n := range bytes / len(value) {
		_, _ = noise.Read(value)
		w := e.NewWrites()
		w.Set(numbered("k", n), value)
		if err := w.Commit(); err != nil {
			t.Error(err)
		}
	}
}
