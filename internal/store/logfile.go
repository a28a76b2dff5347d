package store

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store/enginefs"
)

const (
	// keptBufferBytes is the largest buffer that a LogFile uses again.
	keptBufferBytes = 4 << 20
	// leastRecordBytes is what a record counts for at least in the size of its segment. The owner of a
	// record may have to keep it in memory, which costs about so much however small the record is.
	leastRecordBytes = 256
)

// LogPosition names a record of a LogFile. Positions are stored.
type LogPosition struct {
	// Run rises with each opening of the engine in which something is appended.
	Run uint64
	// Record counts the run's earlier records.
	Record uint64
}

// Before reports whether p was appended before other.
func (p LogPosition) Before(other LogPosition) bool {
	return cmp.Or(cmp.Compare(p.Run, other.Run), cmp.Compare(p.Record, other.Record)) < 0
}

// LogFile is a write-ahead log beside the engine, for records that must be durable at once and
// are seldom needed for long. The entries of all Raft groups share it.
//
// Goal. A record that goes through the engine is sorted into a memtable, and so is its deletion a
// moment later. Here it is only appended. The file is read only when the engine is opened.
//
// Invariants.
//   - A crash loses only the latest records, and none from before a Sync that has returned.
//   - The file and the engine lose their ends independently, except that a record which is appended
//     after a Barrier never outlives a commit that was made before that Barrier.
//   - A record is dropped only after the engine has been synced with all that the record's owner
//     has committed in its place (Rotate, DropIfQuiet, Replay).
//
// Steps.
//  1. Append adds a record to a buffer.
//  2. Sync writes the buffer to the current segment as one batch, and syncs the segment. If there
//     has been a Barrier, it syncs the engine first.
//  3. When the current segment is Full, Rotate has the owners do without the segment before it, and
//     makes that segment's file the next one. So there are two segments. A file that is written
//     again in place syncs faster than a file that grows.
//
// segments.go has the files, and says how damage is told from a torn end.
type LogFile struct {
	engine   *Engine
	segments *segments
	syncs    enginefs.Progress
	// begun is set once this run has its number in the engine.
	begun atomic.Bool

	mu sync.Mutex
	// batch is empty, or has room for a batch's header and then the records since the last Sync.
	batch []byte
	// end is the position of the next record, or zero until the run has begun.
	end     LogPosition
	barrier bool

	// spare belongs to Sync.
	spare []byte
}

// Append adds a record, which is head and body joined, and returns its position. It is not durable
// before a later Sync returns. Replay must have been called.
func (f *LogFile) Append(head, body []byte) (LogPosition, error) {
	if !f.begun.Load() {
		if err := f.begin(); err != nil {
			return LogPosition{}, err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.batch) == 0 {
		f.batch = append(f.batch, make([]byte, batchHeaderBytes)...)
	}
	f.batch = codec.AppendUint(f.batch, uint64(len(head)+len(body)))
	f.batch = append(f.batch, head...)
	f.batch = append(f.batch, body...)
	position := f.end
	f.end.Record++
	return position, nil
}

// begin commits the run's number before any position of the run is given out. So a position that
// has been stored in the engine is never given out again after a crash.
func (f *LogFile) begin() error {
	run, err := f.segments.beginRun()
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.end.Run = run
	f.begun.Store(true)
	return nil
}

// End returns the position that the next record will get.
// It is zero if nothing has been appended since Replay, which has dropped all earlier records.
func (f *LogFile) End() LogPosition {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.end
}

// Barrier makes the next Sync cover the commits to the engine that have returned, before any record.
func (f *LogFile) Barrier() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.barrier = true
}

// Sync makes every record durable, and the commits before a Barrier. Only one goroutine may call it.
func (f *LogFile) Sync() error {
	f.mu.Lock()
	batch, end, barrier := f.batch, f.end, f.barrier
	f.batch = f.spare
	f.barrier = false
	f.mu.Unlock()
	f.spare = nil
	if cap(batch) <= keptBufferBytes {
		f.spare = batch[:0]
	}

	if barrier {
		if err := f.engine.Sync(); err != nil {
			return err
		}
	}
	if len(batch) > 0 {
		f.syncs.Begin()
		defer f.syncs.End()
		return f.segments.write(batch, end)
	}
	return f.segments.files.Failure()
}

// Full reports whether Rotate is due.
func (f *LogFile) Full() bool { return f.segments.full.Load() }

// Rotate begins a new segment and drops an old one. It first calls release, which must commit to the
// engine whatever is still needed of the records before a position. Rotate may run beside Append and
// Sync, but only one goroutine may call it, and only while the file is Full.
func (f *LogFile) Rotate(release func(before LogPosition) error) error {
	return f.segments.rotate(release)
}

// DropIfQuiet gives the file's space back if little has been written since the last call, and reports
// whether it has. release is as for Rotate, and the same goroutine must call both.
func (f *LogFile) DropIfQuiet(release func(before LogPosition) error) (dropped bool, err error) {
	if !f.segments.isQuiet() {
		return false, nil
	}
	end := f.End()
	if err := release(end); err != nil {
		return false, err
	}
	return f.segments.dropAll(end)
}

// LogRecord is a record that was found when the engine was opened.
type LogRecord struct {
	Position LogPosition
	Contents []byte
}

// Replay gives take the records that were found when the engine was opened, in order, and then drops
// them. take must commit to the engine whatever is still needed. After a crash, take may be given
// the same records again.
func (f *LogFile) Replay(take func([]LogRecord) error) error { return f.segments.replay(take) }
