package enginefs

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"log/slog"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/codec"
)

const (
	// syncedEndsName is the name of a temporary file of Pebble's, on purpose. A build of level 1
	// knows nothing of the record, and so cannot keep it true. But its Pebble removes temporary
	// files before it changes anything else, so a record that exists has missed no run.
	syncedEndsName = "temporary.000000.dbtmp"

	syncedEndsFormat = 1
	checksumBytes    = 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// syncedEnd says that a file begins with so many bytes, which have this CRC-32C.
type syncedEnd struct {
	name     string
	bytes    int64
	checksum uint32
}

// syncedEnds is the record of how far each log and manifest has been synced.
//
// Goal. Pebble reads a log or a manifest up to the first chunk that is not valid, and takes
// that for the end that a crash has torn. If the chunk was damaged instead, all the writes after
// it vanish without a word. To tell the two apart one must know where the synced part ends.
//
// Invariant. Every version of the record that can be found on disk is true: each log that
// it names exists, and each file that it names begins with the bytes that it describes. So a
// mismatch proves damage, and a loss of power never looks like damage.
//
// Steps.
//  1. After a file is synced, and before Pebble hears of that, its end is written to the record.
//     This write is not synced, so a commit still costs one sync. The kernel keeps the write if
//     the process dies. After a loss of power the record may be older, which is still true.
//  2. Before a file is removed or reused, it is taken out of the record, and that is synced.
//  3. When Pebble opens a file to replay it, the file is first compared with the record.
//
// A simpler design fails. The file itself cannot say where its synced part ends: Pebble's chunks
// do name a synced offset, but only a later chunk can vouch for an earlier one, Pebble looks only
// at later blocks, and a manifest has no such offsets.
type syncedEnds struct {
	disk vfs.FS
	path string

	mu   sync.Mutex
	ends []syncedEnd
	// file is nil until this run first writes the record.
	file    vfs.File
	encoded []byte
}

// loadSyncedEnds reads the record of the directory that holds names, and fails if a log is missing.
func loadSyncedEnds(disk vfs.FS, dir string, names []string, log *slog.Logger) (*syncedEnds, error) {
	s := &syncedEnds{disk: disk, path: disk.PathJoin(dir, syncedEndsName)}
	if !slices.Contains(names, syncedEndsName) {
		return s, nil
	}
	encoded, err := readFile(disk, s.path)
	if err != nil {
		return nil, err
	}
	ends, whole := decodeSyncedEnds(encoded)
	if !whole {
		// A loss of power can tear the record, so this is no reason to refuse the directory.
		log.Warn("the record of where the logs were synced cannot be read, so they are checked without it", "file", s.path)
		return s, nil
	}
	for _, end := range ends {
		switch {
		case slices.Contains(names, end.name):
			s.ends = append(s.ends, end)
		case kindOf(end.name) == logFile || IsSegment(end.name):
			return nil, &DamageError{Path: disk.PathJoin(dir, end.name), Cause: errors.New("the file is missing")}
		}
		// A new manifest is synced before its name is, so a loss of power can take it away.
		// Pebble itself notices if the current manifest is missing.
	}
	return s, nil
}

// of returns the synced end of a file, which is zero if none is recorded.
func (s *syncedEnds) of(name string) syncedEnd {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := s.index(name); i >= 0 {
		return s.ends[i]
	}
	return syncedEnd{}
}

func (s *syncedEnds) index(name string) int {
	return slices.IndexFunc(s.ends, func(end syncedEnd) bool { return end.name == name })
}

// record notes that a file has been synced.
func (s *syncedEnds) record(end syncedEnd) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := s.index(end.name); i >= 0 {
		s.ends[i] = end
	} else {
		s.ends = append(s.ends, end)
	}
	return s.write()
}

// forget durably takes a file out of the record.
func (s *syncedEnds) forget(name string) error {
	s.mu.Lock()
	i := s.index(name)
	if i < 0 {
		s.mu.Unlock()
		return nil
	}
	s.ends = slices.Delete(s.ends, i, i+1)
	err := s.write()
	s.mu.Unlock()
	if err != nil {
		return err
	}
	return s.sync()
}

// write overwrites the record in place. The first write of a run is synced, as the record of
// the run before may describe a lost manifest whose name this run uses again.
func (s *syncedEnds) write() (err error) {
	first := s.file == nil
	if first {
		s.file, err = s.disk.OpenReadWrite(s.path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
	}
	s.encoded = appendSyncedEnds(s.encoded[:0], s.ends)
	_, err = s.file.WriteAt(s.encoded, 0)
	if err == nil && first {
		err = s.file.Sync()
	}
	return err
}

// sync makes the record durable. It does not hold up the syncs of logs meanwhile.
func (s *syncedEnds) sync() error {
	s.mu.Lock()
	file := s.file
	s.mu.Unlock()
	if file == nil {
		return nil
	}
	return file.SyncData()
}

func (s *syncedEnds) close() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

// appendSyncedEnds lays out the record: the format, a count, the ends, and a checksum of all
// that. What follows in the file is left over from a longer record.
func appendSyncedEnds(b []byte, ends []syncedEnd) []byte {
	b = append(b, syncedEndsFormat)
	b = codec.AppendUint(b, uint64(len(ends)))
	for _, end := range ends {
		b = codec.AppendBytes(b, []byte(end.name))
		b = codec.AppendInt(b, end.bytes)
		b = codec.AppendUint(b, uint64(end.checksum))
	}
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func decodeSyncedEnds(encoded []byte) (ends []syncedEnd, whole bool) {
	r := codec.NewReader(encoded)
	if r.Byte() != syncedEndsFormat {
		return nil, false
	}
	for range r.Count(1) {
		ends = append(ends, syncedEnd{name: r.Text(), bytes: r.Int(), checksum: uint32(r.Uint())})
	}
	rest := r.Rest()
	if r.Err() != nil || len(rest) < checksumBytes {
		return nil, false
	}
	covered := encoded[:len(encoded)-len(rest)]
	return ends, binary.BigEndian.Uint32(rest) == crc32.Checksum(covered, castagnoli)
}

func readFile(disk vfs.FS, path string) ([]byte, error) {
	file, err := disk.Open(path)
	if err != nil {
		return nil, err
	}
	contents, err := io.ReadAll(file)
	return contents, errors.Join(err, file.Close())
}
