package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store/enginefs"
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

// segmentID is what a segment's name says. It has all that is needed to check the segment, so that
// damage is found before Pebble has opened the directory, which changes it.
type segmentID struct{ salt, number uint64 }

// Pebble ignores such a name, and package enginefs knows it.
const segmentNameFormat = "raft-%016x-%06d.log"

func (id segmentID) name() string { return fmt.Sprintf(segmentNameFormat, id.salt, id.number) }

func (id segmentID) marker() uint64 { return id.salt + id.number }

func parseSegmentName(name string) (id segmentID, ok bool) {
	_, err := fmt.Sscanf(name, "raft-%x-%d.log", &id.salt, &id.number)
	return id, err == nil && id.name() == name
}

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
func readSegment(contents []byte, marker uint64) (records []LogRecord, err error) {
	offset := 0
	for {
		batch := batchAt(contents, marker, offset)
		if batch == nil {
			break
		}
		position := LogPosition{Record: binary.BigEndian.Uint64(batch[firstRecordAt:])}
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

// readSegments returns the records of every segment in a directory. Their positions have no run yet.
func readSegments(files *enginefs.FS, dir string) (map[segmentID][]LogRecord, error) {
	names, err := files.List(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	slices.SortFunc(names, func(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) })
	found := map[segmentID][]LogRecord{}
	for _, name := range names {
		id, isSegment := parseSegmentName(name)
		if !isSegment {
			continue
		}
		path := files.PathJoin(dir, name)
		contents, err := files.ReadVerified(path)
		if err != nil {
			return nil, err
		}
		found[id], err = readSegment(contents, id.marker())
		if err != nil {
			return nil, &enginefs.DamageError{Path: path, Cause: err}
		}
		previous := segmentID{salt: id.salt, number: id.number - 1}
		if earlier, exists := found[previous]; exists && !continues(earlier, found[id]) {
			return nil, &enginefs.DamageError{Path: files.PathJoin(dir, previous.name()), Cause: errors.New("its last records cannot be read")}
		}
	}
	return found, nil
}

// continues reports whether a segment goes on with the record numbers of the segment before it.
func continues(earlier, later []LogRecord) bool {
	if len(later) == 0 {
		return true
	}
	return len(earlier) > 0 && earlier[len(earlier)-1].Position.Record+1 == later[0].Position.Record
}
