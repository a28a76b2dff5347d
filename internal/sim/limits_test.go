package sim

import (
	"io"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestFailedSyncsSaveNothingUntilCrash(t *testing.T) {
	disk := NewDisk()
	log := create(t, disk.FS(), "1.log")
	say(t, log, "kept")
	wantError(t, log.Sync(), nil)
	disk.FailSyncs()
	say(t, log, "lost")
	wantError(t, log.Sync(), syscall.EIO)
	wantError(t, log.SyncData(), syscall.EIO)
	wantError(t, create(t, disk.FS(), "1.sst").Sync(), nil)
	disk.Crash(0, 1)
	wantEqual(t, contents(t, disk.FS(), "1.log"), "kept")
	wantError(t, create(t, disk.FS(), "2.log").Sync(), nil)
}

func TestCapacity(t *testing.T) {
	disk := NewDisk()
	wantFree := func(bytes uint64) {
		t.Helper()
		usage, err := disk.FS().GetDiskUsage("/")
		wantError(t, err, nil)
		wantEqual(t, usage, vfs.DiskUsage{TotalBytes: 10, UsedBytes: 10 - bytes, AvailBytes: bytes})
	}
	fs := disk.FS()
	_, err := fs.GetDiskUsage("/")
	wantError(t, err, vfs.ErrUnsupported)
	wantError(t, fs.MkdirAll("dir", 0o700), nil)
	log := create(t, fs, "1.log")
	say(t, log, "abc")
	disk.SetCapacity(10)
	wantFree(7)

	ballast := create(t, fs, "ballast")
	wantError(t, ballast.Preallocate(0, 8), syscall.ENOSPC)
	wantError(t, ballast.Preallocate(0, 5), nil)
	_, err = io.WriteString(log, "def")
	wantError(t, err, syscall.ENOSPC)
	say(t, ballast, "12345")
	wantFree(2)

	disk.Crash(100, 1)
	fs = disk.FS()
	wantFree(2)
	wantError(t, fs.Link("ballast", "dir/link"), nil)
	wantError(t, fs.Remove("/ballast"), nil)
	wantError(t, fs.Rename("dir", "moved"), nil)
	wantFree(2)
	wantError(t, fs.RemoveAll("moved"), nil)
	wantFree(7)
	log, err = fs.ReuseForWrite("1.log", "2.log", vfs.WriteCategoryUnspecified)
	wantError(t, err, nil)
	say(t, log, "wxyz")
	wantFree(6)
	create(t, fs, "2.log")
	wantFree(10)
}

func TestBandwidth(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.SetBandwidth(4 * packetBytes)
		start := time.Now()
		for range 2 {
			wantError(t, write(p.ab, 4*packetBytes), nil)
		}
		wantError(t, write(p.ba, packetBytes), nil)
		wantError(t, read(p.ab), nil)
		wantError(t, read(p.ba), nil)
		wantEqual(t, time.Since(start), time.Second/4+lag)
		_, err := io.ReadFull(p.ba, make([]byte, 8*packetBytes-1))
		wantError(t, err, nil)
		wantEqual(t, time.Since(start), 2*time.Second+lag)
	})
}

func TestStallAfter(t *testing.T) {
	Bubble(t, func(t *testing.T) {
		disk := NewDisk()
		reached := disk.StallAfter(2)
		file := create(t, disk.FS(), "file")
		say(t, file, "kept")
		wantError(t, file.Sync(), nil)
		say(t, file, "lost")
		stalled := blocked(t, file.Sync)
		<-reached
		disk.Crash(0, 1)
		wantError(t, <-stalled, nil)
		wantEqual(t, contents(t, disk.FS(), "file"), "kept")
	})
}
