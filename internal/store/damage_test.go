package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/internal/store/enginefs"
)

const syncedEndsPath = "/data/store/temporary.000000.dbtmp"

// faults keeps the first fault that an engine reports.
type faults struct {
	mu    sync.Mutex
	first error
}

func (f *faults) report(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.first == nil {
		f.first = err
	}
}

func (f *faults) get() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.first
}

func tryOpen(files vfs.FS, dir string, seen *faults) (*Engine, error) {
	return Open(Options{FS: files, Dir: dir, CacheBytes: 4 << 20, Log: slog.New(slog.DiscardHandler), Fault: seen.report})
}

// killedStore returns the disk of a store that was killed with "a" in an sstable, "b" in a later
// one, and "c" and "d" in its log.
func killedStore(t *testing.T, valueBytes int) *sim.Disk { return endedStore(t, valueBytes, 100) }

func endedStore(t *testing.T, valueBytes, keepUnsyncedPercent int) *sim.Disk {
	disk := sim.NewDisk()
	e := open(t, disk)
	for _, key := range []string{"a", "b", "c", "d"} {
		put(t, e, key+"="+strings.Repeat(key, valueBytes))
		must(t, e.Sync())
		if key < "c" {
			must(t, e.backend.(*pebbleEngine).db.Flush())
		}
	}
	disk.Crash(keepUnsyncedPercent, 1)
	return disk
}

func copyOf(t *testing.T, disk *sim.Disk) *sim.Disk {
	copied := sim.NewDisk()
	_, err := vfs.Clone(disk.FS(), copied.FS(), "/data", "/data", vfs.CloneSync)
	must(t, err)
	return copied
}

// newest returns the last file of the store whose name matches pattern.
func newest(t *testing.T, disk *sim.Disk, pattern string) string {
	t.Helper()
	for _, file := range slices.Backward(disk.Files()) {
		if matched, _ := path.Match(pattern, path.Base(file)); matched {
			return file
		}
	}
	t.Fatalf("no file matches %s", pattern)
	return ""
}

func rewrite(t *testing.T, disk *sim.Disk, name string, change func(contents []byte) []byte) {
	t.Helper()
	text, err := readText(disk.FS(), name)
	must(t, err)
	file, err := disk.FS().Create(name, vfs.WriteCategoryUnspecified)
	must(t, err)
	_, err = file.Write(change([]byte(text)))
	must(t, err, file.Sync(), file.Close())
}

// wantWholeOrNamed opens a killedStore, and reports whether it was refused.
func wantWholeOrNamed(t *testing.T, disk *sim.Disk, damaged, how string) (refused bool) {
	t.Helper()
	before := disk.Files()
	seen := new(faults)
	e, err := tryOpen(disk.FS(), "/data", seen)
	if err != nil && !strings.HasSuffix(damaged, ".sst") && !slices.Equal(before, disk.Files()) {
		t.Fatalf("%s %s: the refusal changed %q to %q", damaged, how, before, disk.Files())
	}
	if err == nil {
		for _, key := range []string{"a", "b", "c", "d"} {
			value, _, failure := e.Get([]byte(key))
			if failure == nil && (len(value) == 0 || strings.Trim(string(value), key) != "") {
				t.Fatalf("%s %s: %q reads as %.20q", damaged, how, key, value)
			}
			if failure != nil {
				err = errors.Join(seen.get(), failure)
			}
		}
		_ = e.Close() // It repeats a failure of background work.
	}
	if err != nil && !strings.Contains(err.Error(), damaged) {
		t.Fatalf("%s %s: the error does not name it: %v", damaged, how, err)
	}
	return err != nil
}

func TestAnyFlippedBitIsHarmlessOrNamed(t *testing.T) {
	for _, after := range []string{"a kill", "a loss of power", "a run of the first release"} {
		for _, valueBytes := range []int{8, 40 << 10} {
			t.Run(fmt.Sprintf("after %s, with values of %d bytes", after, valueBytes), func(t *testing.T) {
				sound := killedStore(t, valueBytes)
				switch after {
				case "a loss of power":
					sound = endedStore(t, valueBytes, 0)
				case "a run of the first release":
					must(t, sound.FS().Remove(syncedEndsPath))
				}
				random := rand.New(rand.NewPCG(1, 2))
				for _, pattern := range []string{"*.log", "MANIFEST-*"} {
					flipAllOver(t, sound, newest(t, sound, pattern), random)
				}
			})
		}
	}
}

// flipAllOver flips a bit in each of the bytes around the start, the end and the first block's end.
func flipAllOver(t *testing.T, sound *sim.Disk, name string, random *rand.Rand) {
	const around, blockBytes = 48, 32 << 10
	info, err := sound.FS().Stat(name)
	must(t, err)
	size, refusals := int(info.Size()), 0
	for place := range size {
		if place >= around && place < size-2*around && (place < blockBytes-1 || place > blockBytes+20) {
			continue
		}
		disk, bit := copyOf(t, sound), random.IntN(8)
		rewrite(t, disk, name, func(contents []byte) []byte {
			contents[place] ^= 1 << bit
			return contents
		})
		if wantWholeOrNamed(t, disk, name, fmt.Sprintf("with bit %d of byte %d flipped", bit, place)) {
			refusals++
		}
	}
	if refusals == 0 {
		t.Errorf("no flip in %s was refused", name)
	}
}

func TestAnyFlippedBitInTheFooterOfAnSSTableIsNamed(t *testing.T) {
	const footerBytes = 61
	sound := killedStore(t, 8)
	name := newest(t, sound, "*.sst")
	for bit := range footerBytes * 8 {
		disk := copyOf(t, sound)
		rewrite(t, disk, name, func(contents []byte) []byte {
			contents[len(contents)-1-bit/8] ^= 1 << (bit % 8)
			return contents
		})
		if !wantWholeOrNamed(t, disk, name, fmt.Sprintf("with bit %d from its end flipped", bit)) {
			t.Errorf("a flip of bit %d from the end went unnoticed", bit)
		}
	}
}

func TestAFileThatIsCutShortZeroedOrMissingIsNamed(t *testing.T) {
	sound := killedStore(t, 8)
	for _, pattern := range []string{"*.log", "MANIFEST-*", "*.sst"} {
		name := newest(t, sound, pattern)
		for how, damage := range map[string]func(*sim.Disk){
			"cut short": func(d *sim.Disk) { rewrite(t, d, name, func(b []byte) []byte { return b[:len(b)/2] }) },
			"emptied":   func(d *sim.Disk) { rewrite(t, d, name, func([]byte) []byte { return nil }) },
			"zeroed":    func(d *sim.Disk) { rewrite(t, d, name, func(b []byte) []byte { return make([]byte, len(b)) }) },
			"missing":   func(d *sim.Disk) { must(t, d.FS().Remove(name)) },
		} {
			disk := copyOf(t, sound)
			damage(disk)
			if !wantWholeOrNamed(t, disk, name, how) {
				t.Errorf("%s was %s, and that went unnoticed", name, how)
			}
		}
	}
}

func TestAStoreThatHasLostItsMarkerOrItsDirectoryIsNotTakenForANewOne(t *testing.T) {
	sound := killedStore(t, 8)
	for _, lost := range []string{newest(t, sound, "marker.manifest.*"), "/data/store"} {
		disk := copyOf(t, sound)
		must(t, disk.FS().RemoveAll(lost))
		_, err := tryOpen(disk.FS(), "/data", new(faults))
		if err == nil || !strings.Contains(err.Error(), "marker.manifest") {
			t.Errorf("without %s the store opens with %v", lost, err)
		}
	}
}

func TestDamageToFilesThatHoldNoDataIsNoReasonToRefuse(t *testing.T) {
	sound := killedStore(t, 8)
	for _, name := range []string{syncedEndsPath, newest(t, sound, "OPTIONS-*")} {
		disk := copyOf(t, sound)
		rewrite(t, disk, name, func([]byte) []byte { return []byte("[Options]\n  comparer=other\n") })
		if wantWholeOrNamed(t, disk, name, "overwritten") {
			t.Errorf("the store was refused for %s", name)
		}
	}
}

// forbidding is a file system on which one file may not be read.
type forbidding struct {
	vfs.FS
	name string
}

func (f forbidding) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if name == f.name {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrPermission}
	}
	return f.FS.Open(name, options...)
}

func TestAFileThatMayNotBeReadIsNotCalledDamaged(t *testing.T) {
	sound := killedStore(t, 8)
	for _, pattern := range []string{"*.log", "MANIFEST-*", "OPTIONS-*", "*.dbtmp", "*.sst"} {
		disk, name := copyOf(t, sound), newest(t, sound, pattern)
		e, err := tryOpen(forbidding{FS: disk.FS(), name: name}, "/data", new(faults))
		if err == nil {
			err = e.Ascend(span("a", "z"), func(_, _ []byte) (bool, error) { return true, nil })
			_ = e.Close() // It repeats a failure of background work.
		}
		if !errors.Is(err, fs.ErrPermission) || !strings.Contains(err.Error(), name) || strings.Contains(err.Error(), "damaged") {
			t.Errorf("with %s unreadable the error is: %v", name, err)
		}
		if wantWholeOrNamed(t, disk, name, "readable again") {
			t.Errorf("the store was refused once %s could be read", name)
		}
	}
}

func TestNoLossOfPowerLooksLikeDamage(t *testing.T) {
	for seed := range uint64(40) {
		disk := sim.NewDisk()
		random := rand.New(rand.NewPCG(seed, 0))
		for run := range 3 {
			e := open(t, disk)
			if _, found, err := e.Get(numbered("synced", run-1)); err != nil || found != (run > 0) {
				t.Fatalf("seed %d: in run %d the last synced key is found: %v, %v", seed, run, found, err)
			}
			// Enough to fill memtables, so that logs are closed, removed and used again.
			fill(t, e, random.IntN(1500), make([]byte, 1000))
			put(t, e, string(numbered("synced", run))+"=yes")
			must(t, e.Sync())
			fill(t, e, random.IntN(500), make([]byte, 1000))
			disk.Crash(random.IntN(3)*50, seed)
		}
	}
}

// The error must be ours, as Pebble's own check takes minutes for such a block.
func TestDamageToTheLargestValueIsNamed(t *testing.T) {
	disk := sim.NewDisk()
	e := open(t, disk)
	value := make([]byte, 8<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(value)
	w := e.NewWrites()
	w.Set([]byte("a"), value)
	must(t, w.Commit(), e.backend.(*pebbleEngine).db.Flush())
	disk.Crash(100, 1)
	name := newest(t, disk, "*.sst")
	rewrite(t, disk, name, func(contents []byte) []byte {
		contents[len(value)/2] ^= 1
		return contents
	})
	seen := new(faults)
	e, err := tryOpen(disk.FS(), "/data", seen)
	must(t, err)
	defer func() { _ = e.Close() }()
	_, _, err = e.Get([]byte("a"))
	damage, named := errors.AsType[*enginefs.DamageError](err)
	if !named || damage.Path != name || seen.get() == nil {
		t.Errorf("the read fails with %v, and the fault is %v", err, seen.get())
	}
}

// Power is lost while the log is closed: its trailer reaches the disk, and an earlier page does not.
func TestAHoleInTheUnsyncedEndOfAClosedLogIsNoDamage(t *testing.T) {
	disk := sim.NewDisk()
	e, err := tryOpen(disk.FS(), "/data", new(faults))
	must(t, err)
	put(t, e, "a=synced")
	must(t, e.Sync())
	put(t, e, "b="+strings.Repeat("b", 20<<10))
	must(t, e.Close(), disk.FS().Remove(syncedEndsPath))
	rewrite(t, disk, newest(t, disk, "*.log"), func(contents []byte) []byte {
		clear(contents[4096:8192])
		return contents
	})
	wantContents(t, open(t, disk).Reader, "a=synced")
}
