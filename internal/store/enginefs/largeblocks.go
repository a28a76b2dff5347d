package enginefs

import (
	"encoding/binary"
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// largeBlockBytes is twice the size of an ordinary block. Only a large value makes a larger one.
const largeBlockBytes = 32 << 10

// largeBlockReader is an sstable that checks its large blocks before Pebble does.
//
// When a block's checksum does not match, Pebble tries flipping each of its first 300,000 bits, to
// add a hint to its error. For a block with a value of 8 MiB that takes minutes, in which the host
// would neither serve nor stop.
//
// Pebble reads an sstable one block at a time, unless it uses remote storage. A block ends with the
// checksum of the rest of it.
type largeBlockReader struct {
	vfs.File
	fs   *FS
	path string
}

func (r largeBlockReader) ReadAt(block []byte, offset int64) (int, error) {
	count, err := r.File.ReadAt(block, offset)
	if count < len(block) || len(block) <= largeBlockBytes {
		return count, err
	}
	checked := len(block) - checksumBytes
	if pebbleChecksum(block[:checked]) == binary.LittleEndian.Uint32(block[checked:]) {
		return count, err
	}
	damage := &DamageError{Path: r.path, Cause: fmt.Errorf("the checksum of the block at byte %d does not match", offset)}
	r.fs.Fail(damage)
	return 0, damage
}
