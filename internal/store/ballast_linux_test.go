package store

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestABallastThatIsHollowOrDeletedIsMadeAgain(t *testing.T) {
	dir := t.TempDir()
	ballast := filepath.Join(dir, "ballast")
	must(t, os.WriteFile(ballast, nil, 0o600)) // what a copy of the directory has
	e, err := tryOpen(vfs.Default, dir, new(faults))
	must(t, err)
	defer func() { must(t, e.Close()) }()
	for _, was := range []string{"hollow", "deleted"} {
		if e.Full() {
			t.Fatal("the disk is full")
		}
		info, err := os.Stat(ballast)
		must(t, err)
		if bytes, _ := allocatedBytes(info); bytes < leastReserveBytes {
			t.Errorf("the ballast was %s, and now holds %d bytes", was, bytes)
		}
		must(t, os.Remove(ballast))
	}
}
