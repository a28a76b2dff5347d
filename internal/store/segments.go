package store

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store/enginefs"
)

var segmentListKey = Host.Key([]byte("segments"))

// segmentList is what the engine stores of its LogFile. It is absent until a record is appended.
type segmentList struct {
	Run uint64
	// Salt is random, and new for each run.
	Salt uint64
	// The segments from First up to Next, but not Next itself, have the records.
	First, Next uint64
}

func (l segmentList) id(number uint64) segmentID { return segmentID{salt: l.Salt, number: number} }

// segments is the files of a LogFile. They lie in Pebble's directory, so package enginefs notices if
// they fail, stall or are deleted, and records how far each has been synced.
//
// Invariant: every segment in the durable list has a file, and no other file has a record that is
// needed. A segment is durably made before it is listed, and durably listed before it is written to.
// So a segment that is missing has been lost.
//
// A batch is written only once the batch before it is synced. So only the last batch can be torn, and
// a bad batch is damage if it lies before the recorded synced end, or if a later batch follows it.
// After a loss of power the recorded end may be old. Damage to the very last batch then passes for a tear.
type segments struct {
	engine *Engine
	files  *enginefs.FS
	dir    string
	// fullBytes is the size at which a segment is full.
	fullBytes int64
	// found has the records of the last run until they are replayed.
	found []LogRecord

	// listing guards list and runBegun, and is held to commit list.
	listing  pace.Lock
	list     segmentList
	runBegun bool

	// writing is held to write a batch, and to drop all segments. It guards the next three fields.
	writing pace.Lock
	// written counts the run's records that have been written.
	written uint64
	// bytesSinceDrop and bytesSinceCheck count what has been written since the segments were last
	// dropped, and since isQuiet last looked.
	bytesSinceDrop, bytesSinceCheck int64

	// current is the segment that batches go to. It is nil until a batch needs it.
	current atomic.Pointer[segment]
	// next is the segment that rotate has prepared, until write takes it.
	next atomic.Pointer[segment]
	// full is set from when current is full until next is prepared.
	full atomic.Bool
}

// segment is a segment that is open for writing. Once it is current, only write changes it, and
// first stays as it is.
type segment struct {
	file vfs.File
	// marker begins each of the segment's batches.
	marker uint64
	first  LogPosition
	// offset is where the next batch goes, and records counts those before it.
	offset, records int64
}

// openLogFile returns the log file of an engine. onDisk is what readSegments has found in its directory.
func openLogFile(engine *Engine, files *enginefs.FS, dir string, segmentBytes int64, onDisk map[segmentID][]LogRecord) (*LogFile, error) {
	s := &segments{engine: engine, files: files, dir: dir, fullBytes: segmentBytes}
	stored, listed, err := engine.Get(segmentListKey)
	if listed {
		s.list, err = codec.Unmarshal[segmentList](stored)
	}
	if err != nil {
		return nil, err
	}
	for number := s.list.First; number < s.list.Next; number++ {
		id := s.list.id(number)
		records, exists := onDisk[id]
		if !exists {
			return nil, &enginefs.DamageError{Path: s.path(id), Cause: errors.New("the file is missing")}
		}
		s.found = append(s.found, records...)
	}
	for i := range s.found {
		s.found[i].Position.Run = s.list.Run
	}
	return &LogFile{engine: engine, segments: s}, nil
}

func (s *segments) path(id segmentID) string { return s.files.PathJoin(s.dir, id.name()) }

func (s *segments) replay(take func([]LogRecord) error) error {
	if s.list.First < s.list.Next {
		if err := take(s.found); err != nil {
			return err
		}
		s.found = nil
		if err := s.storeList(func(list *segmentList) { list.First = list.Next }); err != nil {
			return err
		}
	}
	return s.removeFiles()
}

// removeFiles also removes a segment that a crash has kept from being listed, or from being removed.
func (s *segments) removeFiles() error {
	names, err := s.files.List(s.dir)
	if err != nil {
		return err
	}
	slices.Sort(names)
	for _, name := range names {
		if enginefs.IsSegment(name) {
			err = errors.Join(err, s.files.Remove(s.files.PathJoin(s.dir, name)))
		}
	}
	return err
}

// beginRun commits the number of this run, unless it has done so, and returns the number.
func (s *segments) beginRun() (uint64, error) {
	s.listing.Lock()
	defer s.listing.Unlock()
	if s.runBegun {
		return s.list.Run, nil
	}
	if s.list.First < s.list.Next {
		return 0, errors.New("the log file is appended to before it has been replayed")
	}
	var salt [8]byte
	_, _ = rand.Read(salt[:]) // It never fails.
	s.list.Run++
	s.list.Salt = binary.BigEndian.Uint64(salt[:])
	err := s.commitList()
	s.runBegun = err == nil
	return s.list.Run, err
}

// commitList must be called with s.listing held.
func (s *segments) commitList() error {
	w := s.engine.NewWrites()
	w.Set(segmentListKey, codec.Marshal(s.list))
	return w.Commit()
}

// storeList changes the list, and syncs the engine with it.
func (s *segments) storeList(change func(*segmentList)) error {
	s.listing.Lock()
	change(&s.list)
	err := s.commitList()
	s.listing.Unlock()
	if err != nil {
		return err
	}
	return s.engine.Sync()
}

func (s *segments) listed() segmentList {
	s.listing.Lock()
	defer s.listing.Unlock()
	return s.list
}

// write appends a batch to the current segment, and syncs it. end follows the batch's last record.
func (s *segments) write(batch []byte, end LogPosition) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	first := LogPosition{Run: end.Run, Record: s.written}
	s.written = end.Record
	s.bytesSinceDrop += int64(len(batch))
	s.bytesSinceCheck += int64(len(batch))
	current, err := s.segmentFor(first)
	if err != nil {
		return err
	}
	sealBatch(batch, current.marker, current.offset, first.Record)
	wasFull := s.isFull(current)
	current.offset += int64(len(batch))
	current.records += int64(end.Record - first.Record)
	// Package enginefs reports the failure of a segment only through Failure.
	_, _ = current.file.Write(batch)
	_ = current.file.SyncData()
	if !wasFull && s.isFull(current) {
		s.full.Store(true)
	}
	return s.files.Failure()
}

func (s *segments) isFull(of *segment) bool {
	return max(of.offset, of.records*leastRecordBytes) >= s.fullBytes
}

// segmentFor returns the segment for a batch that begins at a position. It changes to the next
// segment if that is prepared.
func (s *segments) segmentFor(first LogPosition) (next *segment, err error) {
	current := s.current.Load()
	if current == nil {
		next, err = s.prepare("")
	} else {
		next = s.next.Swap(nil)
	}
	if next == nil {
		return current, err
	}
	next.first = first
	s.current.Store(next)
	if current != nil {
		err = current.file.Close()
	}
	return next, err
}

func (s *segments) rotate(release func(before LogPosition) error) error {
	list := s.listed()
	unused := ""
	hasPrevious := list.Next-list.First > 1
	if hasPrevious {
		if err := release(s.current.Load().first); err != nil {
			return err
		}
		if err := s.storeList(func(list *segmentList) { list.First++ }); err != nil {
			return err
		}
		unused = s.path(list.id(list.First))
	}
	next, err := s.prepare(unused)
	if err != nil {
		return err
	}
	s.full.Store(false)
	s.next.Store(next)
	return nil
}

// isQuiet reports whether the files are large, and little has been written since the last call.
func (s *segments) isQuiet() bool {
	const quietDivisor = 16
	s.writing.Lock()
	defer s.writing.Unlock()
	recent := s.bytesSinceCheck
	s.bytesSinceCheck = 0
	return s.bytesSinceDrop >= s.fullBytes/2 && recent < s.fullBytes/quietDivisor
}

// dropAll removes all segments, unless they have a record from released on. It reports whether it has.
func (s *segments) dropAll(released LogPosition) (dropped bool, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.written > released.Record {
		return false, nil
	}
	if err := s.storeList(func(list *segmentList) { list.First = list.Next }); err != nil {
		return false, err
	}
	s.bytesSinceDrop = 0
	s.full.Store(false)
	return true, errors.Join(s.close(), s.removeFiles())
}

// prepare makes and lists the next segment. unused, unless it is empty, is the path of a file that is
// no longer listed.
func (s *segments) prepare(unused string) (*segment, error) {
	list := s.listed()
	id := list.id(list.Next)
	file, err := s.create(s.path(id), unused)
	if err != nil {
		return nil, err
	}
	err = s.syncDirectory()
	if err == nil {
		err = s.storeList(func(list *segmentList) { list.Next++ })
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("making a segment of the log file: %w", err), file.Close())
	}
	return &segment{file: file, marker: id.marker()}, nil
}

func (s *segments) create(path, unused string) (vfs.File, error) {
	if unused == "" {
		return s.files.Create(path, vfs.WriteCategoryUnspecified)
	}
	info, err := s.files.Stat(unused)
	if err == nil && info.Size() <= 2*s.fullBytes {
		return s.files.ReuseForWrite(unused, path, vfs.WriteCategoryUnspecified)
	}
	// Large records have made the file too large to keep.
	if err := s.files.Remove(unused); err != nil {
		return nil, err
	}
	return s.files.Create(path, vfs.WriteCategoryUnspecified)
}

func (s *segments) syncDirectory() error {
	dir, err := s.files.OpenDir(s.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close(), s.files.Failure())
}

func (s *segments) close() (err error) {
	for _, open := range []*segment{s.current.Swap(nil), s.next.Swap(nil)} {
		if open != nil {
			err = errors.Join(err, open.file.Close())
		}
	}
	return err
}
