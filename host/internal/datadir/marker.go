package datadir

import (
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
)

// Marker names the file that makes a directory a host's. The format that it gives is the lowest
// level of a build that may open the directory.
const Marker = "CARACAL"

const (
	newMarker      = Marker + ".new"
	markerText     = "Caracal data directory, format %d\n"
	maxMarkerBytes = 256
)

// Level returns the level with which the directory is durably marked.
func (d *Dir) Level() level.Level { return level.Level(d.level.Load()) }

// Raise durably marks the directory with a level, and reports whether its mark was lower.
func (d *Dir) Raise(to level.Level) (raised bool, err error) {
	d.marking.Lock()
	defer d.marking.Unlock()
	if to <= d.Level() {
		return false, nil
	}
	return true, d.mark(to)
}

// MarkNew durably marks the directory of a host that is about to become a member. That may lower
// the mark, which a failed try at joining or forming another cluster has left.
func (d *Dir) MarkNew(to level.Level) error {
	d.marking.Lock()
	defer d.marking.Unlock()
	if to == d.Level() {
		return nil
	}
	return d.mark(to)
}

func (d *Dir) mark(to level.Level) error {
	if err := writeMarker(d.files, d.path, to); err != nil {
		return err
	}
	d.level.Store(int64(to))
	return nil
}

// writeMarker replaces the marker atomically.
func writeMarker(files vfs.FS, dir string, to level.Level) error {
	file, err := files.Create(files.PathJoin(dir, newMarker), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, markerText, to)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := files.Rename(files.PathJoin(dir, newMarker), files.PathJoin(dir, Marker)); err != nil {
		return err
	}
	return syncDir(files, dir)
}

// readMarker returns the directory's level, and refuses one above highest.
func readMarker(files vfs.FS, dir string, highest level.Level) (level.Level, error) {
	path := files.PathJoin(dir, Marker)
	file, err := files.Open(path)
	if err != nil {
		return 0, err
	}
	text, err := io.ReadAll(io.LimitReader(file, maxMarkerBytes))
	if err := errors.Join(err, file.Close()); err != nil {
		return 0, err
	}
	var found level.Level
	_, err = fmt.Sscanf(string(text), markerText, &found)
	if err != nil || found < level.First {
		return 0, kv.ErrInvalid.Withf("%q is not a Caracal host's data directory, or %s is damaged, as that file says %.60q: "+
			"pass another directory with --data, or copy that file from another host of the cluster", dir, path, text)
	}
	if found > highest {
		return 0, kv.ErrInvalid.Withf("the data directory %q has format %d, and this build reads %d to %d: run the version that wrote %s, or a later one",
			dir, found, level.First, highest, path)
	}
	return found, nil
}
