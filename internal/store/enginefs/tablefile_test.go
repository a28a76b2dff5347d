package enginefs

import (
	"errors"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// fullFS has one file, which takes no write.
type fullFS struct {
	vfs.FS
	file *fullFile
}

type fullFile struct {
	vfs.File
	closes int
}

func (fs fullFS) Create(string, vfs.DiskWriteCategory) (vfs.File, error) { return fs.file, nil }

func (f *fullFile) Write([]byte) (int, error) { return 0, syscall.ENOSPC }
func (f *fullFile) Fd() uintptr               { return vfs.InvalidFd }

func (f *fullFile) Close() error {
	f.closes++
	return nil
}

func TestATableThatFindsTheDiskFullIsClosed(t *testing.T) {
	under := new(fullFile)
	files := &FS{FS: fullFS{FS: vfs.NewMem(), file: under}}
	created, _ := files.Create("1.sst", vfs.WriteCategoryUnspecified)
	file := vfs.NewSyncingFile(created, vfs.SyncingFileOptions{}) // as Pebble does
	if _, err := file.Write([]byte("buffered")); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if err := file.Close(); !errors.Is(err, syscall.ENOSPC) || under.closes != 1 {
			t.Errorf("Close gives %v, and the file has been closed %d times", err, under.closes)
		}
	}
}
