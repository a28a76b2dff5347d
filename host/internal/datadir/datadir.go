// Package datadir opens a host's data directory, and stores the host's identity there. It
// is part of the server and no API.
//
// A directory is Caracal's if it has the marker file, which is written before
// anything else. A directory that holds other files and no marker is never touched.
package datadir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/fsentry"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

const lockFile = "LOCK"

// Dir is an open data directory.
type Dir struct {
	Engine *store.Engine
	files  vfs.FS
	path   string
	lock   io.Closer

	// marking is held while the marker is written. level is what the marker says.
	marking pace.Lock
	level   atomic.Int64
}

// Open locks the directory that o names and opens its engine. It makes the directory if it is
// missing or empty, and refuses one that is marked with a level above highest.
func Open(o store.Options, highest level.Level) (*Dir, error) {
	if err := claim(o.FS, o.Dir, highest); err != nil {
		if errors.Is(err, kv.ErrInvalid) {
			return nil, err
		}
		return nil, fmt.Errorf("cannot use the data directory %q: %w: put that right, or pass another with --data", o.Dir, withoutPath(err, o.Dir))
	}
	lock, err := o.FS.Lock(o.FS.PathJoin(o.Dir, lockFile))
	if _, cannotOpen := errors.AsType[*fs.PathError](err); cannotOpen {
		return nil, fmt.Errorf("cannot write to the data directory %q: %w", o.Dir, err)
	}
	if err != nil {
		return nil, fmt.Errorf("the data directory %q is locked by another caracal: stop that one, or pass another directory with --data", o.Dir)
	}
	// The marker is read again under the lock, as the host that held the lock may have raised it.
	marked, err := readMarker(o.FS, o.Dir, highest)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	engine, err := store.Open(o)
	if errors.Is(err, store.ErrAbandoned) {
		abandonedLocks.keep(lock)
	} else if err != nil {
		err = errors.Join(err, lock.Close())
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the data in %q: %w", o.Dir, err)
	}
	d := &Dir{Engine: engine, files: o.FS, path: o.Dir, lock: lock}
	d.level.Store(int64(marked))
	return d, nil
}

// abandonedLocks keeps the garbage collector from closing the locks of abandoned engines.
var abandonedLocks keptLocks

type keptLocks struct {
	mu    sync.Mutex
	locks []io.Closer
}

func (k *keptLocks) keep(lock io.Closer) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.locks = append(k.locks, lock)
}

// Close closes the engine and unlocks the directory.
func (d *Dir) Close() error { return errors.Join(d.Engine.Close(), d.lock.Close()) }

// withoutPath leaves out of an error the path of dir or of a parent, which the caller's message has.
func withoutPath(err error, dir string) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok && len(failed.Path) <= len(dir) {
		return failed.Err
	}
	return err
}

// claim checks the directory's marker, or writes the marker if the directory is empty.
func claim(files vfs.FS, dir string, highest level.Level) error {
	if err := makeDurably(files, dir); err != nil {
		return err
	}
	names, err := files.List(dir)
	if err != nil {
		return err
	}
	if slices.Contains(names, Marker) {
		_, err := readMarker(files, dir, highest)
		return err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == newMarker || fsentry.IsSystem(name) })
	if len(names) > 0 {
		return kv.ErrInvalid.Withf("%q is not a Caracal host's data directory, as it holds %q and no file %s: pass an empty or new directory with --data",
			dir, slices.Min(names), Marker)
	}
	// A new directory may yet join a cluster of any level.
	return writeMarker(files, dir, level.First)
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
