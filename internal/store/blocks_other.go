//go:build !unix

package store

import "io/fs"

func allocatedBytes(fs.FileInfo) (bytes int64, known bool) { return 0, false }
