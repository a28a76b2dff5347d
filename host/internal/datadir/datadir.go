// Package datadir opens a host's data directory, and keeps who the host is. It
// is part of the server and no API.
//
// A directory is Caracal's if it has the marker file, which is written before
// anything else. One that holds something else is never touched.
package datadir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// Marker names the file that makes a directory a host's.
const Marker = "CARACAL"

const (
	newMarker = Marker + ".new"
	lockFile  = "LOCK"

	format     = 1
	markerText = "Caracal data directory, format %d\n"
)

// Dir is an open data directory.
type Dir struct {
	Engine *store.Engine
	lock   io.Closer
}

// Open locks the directory that o names and opens its engine. It makes the
// directory if it is missing or empty.
func Open(o store.Options) (*Dir, error) {
	if err := claim(o.FS, o.Dir); err != nil {
		if errors.Is(err, kv.ErrInvalid) {
			return nil, err
		}
		return nil, fmt.Errorf("cannot use the data directory %q: %w: pass another with --data", o.Dir, withoutPath(err))
	}
	lock, err := o.FS.Lock(o.FS.PathJoin(o.Dir, lockFile))
	if _, cannotOpen := errors.AsType[*fs.PathError](err); cannotOpen {
		return nil, fmt.Errorf("cannot write to the data directory %q: %w", o.Dir, withoutPath(err))
	}
	if err != nil {
		return nil, fmt.Errorf("the data directory %q is locked by another caracal: stop that one, or pass another directory with --data", o.Dir)
	}
	engine, err := store.Open(o)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot open the data in %q: %w", o.Dir, err), lock.Close())
	}
	return &Dir{Engine: engine, lock: lock}, nil
}

// Close closes the engine and unlocks the directory.
func (d *Dir) Close() error { return errors.Join(d.Engine.Close(), d.lock.Close()) }

func withoutPath(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}

// claim checks the directory's marker, or writes it into an empty one.
func claim(files vfs.FS, dir string) error {
	if err := makeDurably(files, dir); err != nil {
		return err
	}
	names, err := files.List(dir)
	if err != nil {
		return err
	}
	if slices.Contains(names, Marker) {
		return checkMarker(files, dir)
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == newMarker || name == "lost+found" })
	if len(names) > 0 {
		return kv.ErrInvalid.Withf("%q is not a Caracal host's data directory, as it holds %q: pass an empty or new directory with --data", dir, slices.Min(names))
	}
	file, err := files.Create(files.PathJoin(dir, newMarker), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, markerText, format)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := files.Rename(files.PathJoin(dir, newMarker), files.PathJoin(dir, Marker)); err != nil {
		return err
	}
	return syncDir(files, dir)
}

func checkMarker(files vfs.FS, dir string) error {
	file, err := files.Open(files.PathJoin(dir, Marker))
	if err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(file, 256))
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	var found int
	if _, err := fmt.Fscanf(strings.NewReader(string(text)), markerText, &found); err != nil {
		return kv.ErrInvalid.Withf("%q is not a Caracal host's data directory, as its %s file says something else: pass another with --data", dir, Marker)
	}
	if found != format {
		return kv.ErrInvalid.Withf("the data directory %q has format %d, and this build reads %d: run the version that wrote it, or a later one", dir, found, format)
	}
	return nil
}

// makeDurably makes dir and its missing parents so that they survive a power cut.
func makeDurably(files vfs.FS, dir string) error {
	if _, err := files.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := files.PathDir(strings.TrimRight(dir, "/"))
	if parent != dir {
		if err := makeDurably(files, parent); err != nil {
			return err
		}
	}
	if err := files.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return syncDir(files, parent)
}

func syncDir(files vfs.FS, dir string) error {
	file, err := files.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
