package enginefs

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math/bits"
	"slices"
	"strconv"
	"strings"
)

// The layout of Pebble's logs and manifests, as its package record documents it. A file is
// made of blocks, and a block of chunks. A chunk's header has a checksum, the length of the
// payload and a type. In a log it goes on with the log's number, and then with a synced offset.
const (
	blockBytes = 32 << 10

	lengthAt       = 4
	typeAt         = 6
	logNumberAt    = 7
	syncedOffsetAt = 11

	manifestHeaderBytes = 7
	numberedHeaderBytes = 11
	syncedHeaderBytes   = 19

	// Each form of header has four types: for a whole record, and for its first, middle and last part.
	firstManifestType = 1
	firstNumberedType = 5
	firstSyncedType   = 9
	typesPerForm      = 4

	checksumMask = 0xa282ead8
)

// chunks looks for damage in a log or a manifest without knowing where it was last synced.
//
// The first chunk that is not valid is either the torn end or damage. It is damage if
//
//   - a later chunk shows that this one had been synced, or
//   - flipping one bit mends it, which a tear all but never leaves possible.
//
// So any one flipped bit is found. Wider damage near the end of a file can pass for a tear. The
// trailer of a closed log proves nothing, as Pebble writes it before the last sync.
type chunks struct {
	data []byte
	// logNumber is zero for a manifest.
	logNumber uint32
}

type chunk struct {
	end          int
	beginsRecord bool
	syncedOffset uint64
}

func newChunks(name string, data []byte) chunks {
	number, _ := strconv.ParseUint(strings.TrimSuffix(name, ".log"), 10, 64)
	return chunks{data: data, logNumber: uint32(number)}
}

func (c chunks) isLog() bool { return c.logNumber != 0 }

func (c chunks) findDamage() (offset int, damaged bool) {
	for {
		next, valid := c.pass(offset)
		if !valid {
			break
		}
		offset = next
	}
	if offset >= len(c.data) || c.closedAt(offset) {
		return offset, false
	}
	return offset, c.wasSynced(offset) || c.oneBitOff(offset)
}

// pass steps over the valid chunk, or the padding, at offset.
func (c chunks) pass(offset int) (next int, valid bool) {
	if found, valid := c.at(offset); valid {
		return found.end, true
	}
	blockEnd := offset - offset%blockBytes + blockBytes
	if blockEnd > len(c.data) || blockEnd-offset >= syncedHeaderBytes {
		return 0, false
	}
	padding := c.data[offset:blockEnd]
	zeroed := !slices.ContainsFunc(padding, func(b byte) bool { return b != 0 })
	return blockEnd, zeroed || len(padding) < manifestHeaderBytes
}

// header returns what the header at offset says, if it could be one of this file's.
func (c chunks) header(offset int) (found chunk, plausible bool) {
	blockEnd := min(offset-offset%blockBytes+blockBytes, len(c.data))
	if blockEnd-offset < manifestHeaderBytes {
		return found, false
	}
	header := c.data[offset:blockEnd]
	chunkType := int(header[typeAt])
	var headerBytes int
	switch {
	case chunkType < firstManifestType || chunkType >= firstSyncedType+typesPerForm:
		return found, false
	case chunkType < firstNumberedType:
		headerBytes = manifestHeaderBytes
	case chunkType < firstSyncedType:
		headerBytes = numberedHeaderBytes
	default:
		headerBytes = syncedHeaderBytes
	}
	found.end = offset + headerBytes + int(binary.LittleEndian.Uint16(header[lengthAt:]))
	found.beginsRecord = (chunkType-firstManifestType)%typesPerForm < 2
	if found.end > blockEnd || c.isLog() == (headerBytes == manifestHeaderBytes) {
		return found, false
	}
	if headerBytes == syncedHeaderBytes {
		found.syncedOffset = binary.LittleEndian.Uint64(header[syncedOffsetAt:])
	}
	return found, !c.isLog() || binary.LittleEndian.Uint32(header[logNumberAt:]) == c.logNumber
}

// at returns the chunk at offset, if it is valid.
func (c chunks) at(offset int) (found chunk, valid bool) {
	found, plausible := c.header(offset)
	if !plausible {
		return found, false
	}
	return found, pebbleChecksum(c.data[offset+typeAt:found.end]) == binary.LittleEndian.Uint32(c.data[offset:])
}

// pebbleChecksum returns the masked CRC-32C that Pebble stores with a chunk or a block.
func pebbleChecksum(data []byte) uint32 {
	return bits.RotateLeft32(crc32.Checksum(data, castagnoli), -15) + checksumMask
}

// closedAt reports whether the trailer with which Pebble closes a log lies at offset.
func (c chunks) closedAt(offset int) bool {
	var trailer [numberedHeaderBytes]byte
	trailer[typeAt] = firstNumberedType
	binary.LittleEndian.PutUint32(trailer[logNumberAt:], c.logNumber+1)
	return c.isLog() && bytes.HasPrefix(c.data[offset:], trailer[:])
}

// wasSynced reports whether something after offset shows that the file had been synced beyond it.
func (c chunks) wasSynced(offset int) bool {
	for later := offset + 1; later < len(c.data); later++ {
		found, valid := c.at(later)
		switch {
		case valid && found.syncedOffset > uint64(offset):
			return true
		case valid && !c.isLog() && found.beginsRecord:
			return true // A manifest is synced after each record.
		}
	}
	return false
}

// oneBitOff reports whether flipping one bit makes the chunk at offset valid. In a log a valid
// chunk must also follow, as the chunk of its sync follows every acknowledged write.
func (c chunks) oneBitOff(offset int) bool {
	end := min(offset+syncedHeaderBytes, len(c.data))
	if found, plausible := c.header(offset); plausible {
		end = max(end, found.end)
	}
	for bit := offset * 8; bit < end*8; bit++ {
		c.data[bit/8] ^= 1 << (bit % 8)
		next, mended := c.pass(offset)
		c.data[bit/8] ^= 1 << (bit % 8)
		if mended {
			_, followed := c.pass(next)
			return followed || !c.isLog()
		}
	}
	return false
}
