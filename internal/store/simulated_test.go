package store

import (
	"errors"
	"testing"
)

func TestASimulatedDiskLosesOnlyTheEndOfItsUnsyncedCommits(t *testing.T) {
	disk, err := NewSimulatedDisk()
	must(t, err)
	for _, key := range []string{"synced", "survives", "lost"} {
		w := disk.Engine.NewWrites()
		w.Set([]byte(key), []byte("value"))
		err := w.Commit()
		if key == "synced" {
			err = errors.Join(err, disk.Engine.Sync())
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if disk.Unsynced() != 2 || disk.Engine.Volatile() {
		t.Fatalf("%d commits are unsynced, and Volatile is %v", disk.Unsynced(), disk.Engine.Volatile())
	}
	must(t, disk.Crash(1))
	for key, want := range map[string]bool{"synced": true, "survives": true, "lost": false} {
		if _, found, err := disk.Engine.Get([]byte(key)); err != nil || found != want {
			t.Errorf("after the crash %q is found: %v, %v", key, found, err)
		}
	}
}
