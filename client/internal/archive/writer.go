package archive

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/klauspost/compress/zstd"

	"github.com/caracal-kv/caracal/internal/fsentry"
	"github.com/caracal-kv/caracal/kv"
)

// Writer makes a backup. Only its owner may read it.
type Writer struct {
	dir string
	// made has the files that Abandon removes.
	made []string
}

// Create begins a backup in a directory that is empty or does not exist.
func Create(dir string) (*Writer, error) {
	err := os.MkdirAll(dir, 0o700)
	var others []os.DirEntry
	if err == nil {
		others, err = os.ReadDir(dir)
	}
	if err != nil {
		return nil, kv.ErrInvalid.Withf("cannot make the backup's directory: %v: name a directory that you may write to", err)
	}
	for _, other := range others {
		if !fsentry.IsSystem(other.Name()) {
			return nil, kv.ErrInvalid.Withf("%q is not empty, and a backup replaces nothing: name a new directory", dir)
		}
	}
	return &Writer{dir: dir}, nil
}

// Abandon removes what has been written, unless the backup is finished.
func (w *Writer) Abandon() {
	for _, name := range w.made {
		_ = os.Remove(filepath.Join(w.dir, name)) // without a manifest it can only take up space
	}
}

// write makes a new file and syncs it. It leaves none if fill fails.
func (w *Writer) write(name string, fill func(io.Writer) error) error {
	file, err := os.OpenFile(filepath.Join(w.dir, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return unwritable(err)
	}
	err = fill(file)
	if err == nil {
		err = unwritable(file.Sync())
	}
	err = cmp.Or(err, unwritable(file.Close()))
	if err != nil {
		_ = os.Remove(file.Name())
		return err
	}
	w.made = append(w.made, name)
	return nil
}

func unwritable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot write the backup: %w: make room, or name a directory elsewhere", err)
}

// Add writes the next file, with the puts and deletes that fill gives.
func (w *Writer) Add(fill func(add func(kv.Op) error) error) (File, error) {
	f := File{Number: len(w.made) + 1}
	all := &tally{Hash: sha256.New()}
	err := w.write(f.name(), func(file io.Writer) error {
		encoder, err := zstd.NewWriter(io.MultiWriter(file, all), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(windowBytes), zstd.WithZeroFrames(true))
		if err != nil {
			return err
		}
		var entry []byte
		err = fill(func(o kv.Op) error {
			entry = appendEntry(entry[:0], &o)
			f.Entries++
			_, err := encoder.Write(entry)
			return unwritable(err)
		})
		return cmp.Or(err, unwritable(encoder.Close()))
	})
	f.Bytes = all.bytes
	f.SHA256 = all.sum()
	return f, err
}

// Finish makes the backup whole and durable.
func (w *Writer) Finish(m *Manifest) error {
	text, err := m.encode()
	if err == nil {
		err = syncDirectory(w.dir)
	}
	if err == nil {
		err = w.write(manifestName, func(file io.Writer) error {
			_, err := file.Write(text)
			return unwritable(err)
		})
	}
	err = cmp.Or(err, syncDirectory(w.dir), syncDirectory(filepath.Join(w.dir, "..")))
	if err == nil {
		w.made = nil
	}
	return err
}

func syncDirectory(path string) error {
	dir, err := os.Open(path)
	if errors.Is(err, os.ErrPermission) {
		return nil // so it is none that this backup has added to
	}
	if err == nil {
		err = errors.Join(dir.Sync(), dir.Close())
	}
	return unwritable(err)
}
