package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/store/enginefs"
)

// wrongTable matches Pebble's error for an sstable that is missing or has another size than the
// manifest lists. The error gives the level and the number of the sstable.
var wrongTable = regexp.MustCompile(`^L\d: (\d+): `)

// explainRefusal says why Pebble has not opened its directory. It calls a file damaged only
// where that is known, as the advice that follows is to give the directory up.
func explainRefusal(err error, files *enginefs.FS, path string) error {
	if damage, ok := errors.AsType[*enginefs.DamageError](err); ok {
		return damage
	}
	if unreadable, ok := errors.AsType[*fs.PathError](err); ok {
		return unreadable
	}
	if errors.Is(err, pebble.ErrDBDoesNotExist) {
		return fmt.Errorf("%s has been in use, and now lacks the file marker.manifest.* that leads to its data: "+
			"put back what was deleted, or to start as a new host, use an empty --data", path)
	}
	if listed := wrongTable.FindStringSubmatch(err.Error()); listed != nil {
		return &enginefs.DamageError{Path: files.PathJoin(path, listed[1]+".sst"), Cause: err}
	}
	if pebble.IsCorruptionError(err) && strings.Contains(err.Error(), "replaying WAL") {
		return &enginefs.DamageError{Path: files.LastRead(), Cause: err}
	}
	return err
}

// dropDamagedOptions removes the files in which Pebble has noted its options, if it would refuse
// to open because of them. They hold no data, and Pebble writes another at each start.
func dropDamagedOptions(o Options, options *pebble.Options, path string) error {
	names, _ := o.FS.List(path) // A new store has no directory, and Pebble reports any other failure.
	for _, name := range names {
		if !strings.HasPrefix(name, "OPTIONS-") {
			continue
		}
		file := o.FS.PathJoin(path, name)
		text, err := readText(o.FS, file)
		if err != nil {
			return err
		}
		damage := options.CheckCompatibility(path, text)
		if damage == nil {
			continue
		}
		o.Log.Warn("a file that holds no data is damaged, and is written again", "file", file, "error", damage)
		if err := o.FS.Remove(file); err != nil {
			return err
		}
	}
	return nil
}

func readText(disk vfs.FS, path string) (string, error) {
	file, err := disk.Open(path)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(file)
	return string(text), errors.Join(err, file.Close())
}
