//go:build unix

package store

import (
	"io/fs"
	"syscall"
)

// allocatedBytes returns the space that a file takes on disk, if the file system tells that.
func allocatedBytes(file fs.FileInfo) (bytes int64, known bool) {
	const blockBytes = 512 // the unit of stat(2), whatever the file system's
	stat, known := file.Sys().(*syscall.Stat_t)
	if !known {
		return 0, false
	}
	return stat.Blocks * blockBytes, true
}
