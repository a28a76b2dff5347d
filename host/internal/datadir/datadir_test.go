package datadir

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

func TestANewDirectoryMayHoldWhatASystemHasPutThere(t *testing.T) {
	for name, usable := range map[string]bool{
		".snapshot": true, ".zfs": true, ".DS_Store": true, "lost+found": true, "._.DS_Store": true, ".Trash-1000": true,
		"photos": false, ".ssh": false, "store": false,
	} {
		files := vfs.NewMem()
		if err := files.MkdirAll("/data/"+name, 0o700); err != nil {
			t.Fatal(err)
		}
		dir, err := Open(store.Options{FS: files, Dir: "/data", CacheBytes: 4 << 20, Log: slog.New(slog.DiscardHandler)}, level.Highest)
		if err == nil {
			err = dir.Close()
		}
		if usable && err != nil || !usable && !errors.Is(err, kv.ErrInvalid) {
			t.Errorf("with %s in it, opening the directory gives %v", name, err)
		}
	}
}
