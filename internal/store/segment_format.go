package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/caracal-kv/caracal/internal/codec"
)

// A segment is a row of batches. What follows the last batch is left from the file's earlier use.
// A batch has, in big-endian order:
//
//	8 bytes  the segment's marker: its number plus the run's salt
//	4 bytes  the CRC-32C of the rest of the batch, which is seeded with the batch's offset
//	8 bytes  the number of its first record
//	8 bytes  the length of its records
//	         the records, each with its length before it
//
// No user knows the salt, so no value can pass for a batch.
const (
	checksumAt       = 8
	firstRecordAt    = 12
	lengthAt         = 20
	batchHeaderBytes = 28
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func batchChecksum(batch []byte, offset int64) uint32 {
	return crc32.Update(uint32(offset), castagnoli, batch[firstRecordAt:])
}

// sealBatch fills in the header of a batch.
func sealBatch(batch []byte, marker uint64, offset int64, firstRecord uint64) {
	binary.BigEndian.PutUint64(batch, marker)
	binary.BigEndian.PutUint64(batch[firstRecordAt:], firstRecord)
	binary.BigEndian.PutUint64(batch[lengthAt:], uint64(len(batch)-batchHeaderBytes))
	binary.BigEndian.PutUint32(batch[checksumAt:], batchChecksum(batch, offset))
}

// batchAt returns the batch at an offset of a segment, or nil if no whole batch is there.
func batchAt(contents []byte, marker uint64, offset int) []byte {
	rest := contents[offset:]
	if len(rest) < batchHeaderBytes || binary.BigEndian.Uint64(rest) != marker {
		return nil
	}
	length := binary.BigEndian.Uint64(rest[lengthAt:])
	if length > uint64(len(rest)-batchHeaderBytes) {
		return nil
	}
	batch := rest[:batchHeaderBytes+length]
	if binary.BigEndian.Uint32(batch[checksumAt:]) != batchChecksum(batch, int64(offset)) {
		return nil
	}
	return batch
}

// readSegment returns a segment's records, which share contents. It leaves out a torn last batch.
func readSegment(contents []byte, marker, run uint64) (records []LogRecord, err error) {
	offset := 0
	for {
		batch := batchAt(contents, marker, offset)
		if batch == nil {
			break
		}
		position := LogPosition{Run: run, Record: binary.BigEndian.Uint64(batch[firstRecordAt:])}
		r := codec.NewReader(batch[batchHeaderBytes:])
		for r.More() && r.Err() == nil {
			records = append(records, LogRecord{Position: position, Contents: r.Bytes()})
			position.Record++
		}
		if r.Err() != nil {
			return nil, fmt.Errorf("the batch at byte %d: %w", offset, r.Err())
		}
		offset += len(batch)
	}
	// A later batch need not be whole to prove that the batch at offset had been synced.
	afterStart := contents[min(offset+1, len(contents)):]
	if bytes.Contains(afterStart, binary.BigEndian.AppendUint64(nil, marker)) {
		return nil, fmt.Errorf("the batch at byte %d is not as it was written", offset)
	}
	return records, nil
}
