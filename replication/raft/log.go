package raft

import (
	"encoding/binary"
	"fmt"
	"slices"

	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// entryOverheadBytes is what an entry counts for besides its data.
const entryOverheadBytes = 256

// LogSpan returns where the engine keeps a replica's log and vote.
func LogSpan(id lut.LogID) store.Span {
	return store.Span{Start: store.Logs.Numbered(uint64(id)), End: store.Logs.Numbered(uint64(id) + 1)}
}

// logHead is the library's hard state, and where the log begins. It is stored at index zero.
type logHead struct {
	Term, Vote, Commit uint64
	// Base is the last entry that the log no longer holds.
	Base replication.Position
	// InFileFrom is the position from which the log file's records for this log follow its entries
	// in the engine. Earlier records are dead. It is nil if no record was in the file.
	InFileFrom *store.LogPosition `msgpack:",omitempty"`
}

// diskLog is a replica's log. The library reads it as its etcd.Storage, and the group writes to it.
// No write is synced here: that is the syncer's job.
//
// Goal. Most entries are needed only for the moment until every member has applied them. They should
// be made durable and dropped again without passing through the engine's memtable.
//
// So a log has two tiers. The engine holds the head, and the entries up to lastInEngine. Later entries
// are in memory, and have a record in the host's log file, which is read only after a restart (replayLogFile).
// To truncate such entries writes nothing. A log in memory, or at level 1, has only the first tier.
//
// Invariants, of what any crash leaves:
//
//   - The head, the entries in the engine, and the records from head.InFileFrom on make one log without a
//     gap. A record only ever adds to the end of that log. Any other change goes to the engine, in one
//     commit with all the entries before it: a new term or vote, entries that replace others, a change of
//     members, and the first write of a replica.
//   - No record outlives such a commit that was made before it, because a Barrier stands between them.
//     So nothing that a replica has acknowledged outlives the split or the Raft snapshot that made the replica.
//   - head.Base.Index <= the machine's applied index <= last(). The library gives out an entry to be
//     applied only once it is synced, and the engine keeps an apply and a later head in order.
//
// An entry moves to the engine if it is still needed when its segment of the file is to be reused, or
// when the group stops. So the size of the file also bounds the memory that all groups' later entries take.
//
// The simpler design, with votes in the file too, would have to keep every vote and every birth of a
// replica in step across two logs that lose their ends independently.
type diskLog struct {
	id      lut.LogID
	engine  *store.Engine
	machine replication.Machine
	// host gives the cluster's level.
	host *Options
	// setInFile tells the rotator whether the log file has records that this log relies on.
	setInFile func(bool)
	inFile    bool

	head logHead
	// headStored is false for a new replica, whose log is empty and begins
	// where its machine stands.
	headStored bool
	// lastInEngine is head.Base.Index if the engine holds no entry.
	lastInEngine uint64
	// summaries has one item for each entry after head.Base.
	summaries []entrySummary
	// baseBytes is the running total of sizes at head.Base.
	baseBytes int64
	// recent has the last entries: all after lastInEngine, and any before that are not yet applied and sent.
	recent []*pb.Entry
	// truncatable is the last entry that the leader keeps for no member: see truncator.
	truncatable uint64
}

// entrySummary is what is known of an entry without reading it.
type entrySummary struct {
	term uint64
	// end is the running total of the entries' sizes.
	end int64
	// inFile is the entry's record, if the entry is after lastInEngine.
	inFile store.LogPosition
}

func loadLog(host *Options, machine replication.Machine) (*diskLog, error) {
	id, engine := machine.Descriptor().Log, host.EngineOf(machine.Descriptor())
	applied := machine.Applied()
	l := &diskLog{id: id, engine: engine, machine: machine, host: host, head: logHead{Term: applied.Term, Base: applied}}
	err := engine.Ascend(LogSpan(id), func(key, value []byte) (more bool, err error) {
		switch index := indexOf(key); {
		case index == 0:
			l.head, err = codec.Unmarshal[logHead](value)
			l.headStored = true
		case index == l.last()+1:
			var entry *pb.Entry
			entry, err = decodeStored(index, value)
			if err == nil {
				l.addSummary(entry, store.LogPosition{})
			}
		default:
			err = fmt.Errorf("entry %d follows entry %d", index, l.last())
		}
		return true, err
	})
	if err == nil && (applied.Index < l.head.Base.Index || applied.Index > l.last()) {
		err = fmt.Errorf("entry %d is applied, but the log holds %d to %d", applied.Index, l.head.Base.Index, l.last())
	}
	if err != nil {
		return nil, fmt.Errorf("log %d is damaged: %w", id, err)
	}
	l.lastInEngine = l.last()
	// The stored commit index may cover entries that a crash has taken from the end of the log file.
	l.head.Commit = min(l.head.Commit, l.last())
	return l, nil
}

func logKey(log lut.LogID, index uint64) []byte { return store.Logs.Numbered(uint64(log), index) }

func indexOf(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }

func (l *diskLog) key(index uint64) []byte { return logKey(l.id, index) }

func (l *diskLog) last() uint64 { return l.head.Base.Index + uint64(len(l.summaries)) }

func (l *diskLog) summary(index uint64) *entrySummary { return &l.summaries[index-l.head.Base.Index-1] }

// firstRecent returns the index of the first entry that is in memory.
func (l *diskLog) firstRecent() uint64 { return l.last() + 1 - uint64(len(l.recent)) }

// bytesThrough returns the size of the entries up to index.
func (l *diskLog) bytesThrough(index uint64) int64 {
	index = min(index, l.last())
	if index <= l.head.Base.Index {
		return 0
	}
	return l.summary(index).end - l.baseBytes
}

func (l *diskLog) bytes() int64 { return l.bytesThrough(l.last()) }

// bytesAfter returns the size of the entries after index.
func (l *diskLog) bytesAfter(index uint64) int64 { return l.bytes() - l.bytesThrough(index) }

// term and commit are as the library last reported them, which may be ahead of the disk.
func (l *diskLog) term() uint64   { return l.head.Term }
func (l *diskLog) commit() uint64 { return l.head.Commit }

func (l *diskLog) addSummary(entry *pb.Entry, inFile store.LogPosition) {
	end := l.baseBytes + l.bytes() + int64(len(entry.GetData())) + entryOverheadBytes
	l.summaries = append(l.summaries, entrySummary{term: entry.GetTerm(), end: end, inFile: inFile})
}

// appendStoredPrefix appends what comes before an entry's data, in the engine and in the log file.
func appendStoredPrefix(b []byte, entry *pb.Entry) []byte {
	b = append(b, byte(entry.GetType()))
	return codec.AppendUint(b, entry.GetTerm())
}

// decodeStored reads an entry from the engine, where it is its type, its term and its data.
func decodeStored(index uint64, value []byte) (*pb.Entry, error) {
	r := codec.NewReader(value)
	entry := &pb.Entry{Index: &index, Type: pb.EntryType(r.Byte()).Enum(), Term: new(r.Uint()), Data: r.Rest()}
	return entry, r.Err()
}

// InitialState implements etcd.Storage.
func (l *diskLog) InitialState() (*pb.HardState, *pb.ConfState, error) {
	commit := max(l.head.Commit, l.machine.Applied().Index)
	return &pb.HardState{Term: new(l.head.Term), Vote: new(l.head.Vote), Commit: &commit}, confState(l.machine.Descriptor()), nil
}

// Entries implements etcd.Storage.
func (l *diskLog) Entries(lo, hi, maxBytes uint64) ([]*pb.Entry, error) {
	if lo <= l.head.Base.Index {
		return nil, etcd.ErrCompacted
	}
	if hi > l.last()+1 {
		return nil, etcd.ErrUnavailable
	}
	end := lo + 1
	for end < hi && uint64(l.bytesThrough(end)-l.bytesThrough(lo-1)) <= maxBytes {
		end++
	}
	if first := l.firstRecent(); lo >= first {
		return slices.Clone(l.recent[lo-first : end-first]), nil
	}
	end = min(end, l.lastInEngine+1)
	entries := make([]*pb.Entry, 0, end-lo)
	err := l.engine.Ascend(store.Span{Start: l.key(lo), End: l.key(end)}, func(key, value []byte) (bool, error) {
		entry, err := decodeStored(indexOf(key), slices.Clone(value))
		entries = append(entries, entry)
		return true, err
	})
	if err == nil && len(entries) != cap(entries) {
		err = fmt.Errorf("the log lacks some of entries %d to %d", lo, end-1)
	}
	if err != nil {
		panic(libraryFailure{err}) // as the library would, but so that catchLibraryFailure knows it
	}
	return entries, nil
}

// Term implements etcd.Storage.
func (l *diskLog) Term(index uint64) (uint64, error) {
	switch base := l.head.Base; {
	case index < base.Index:
		return 0, etcd.ErrCompacted
	case index == base.Index:
		return base.Term, nil
	case index > l.last():
		return 0, etcd.ErrUnavailable
	default:
		return l.summary(index).term, nil
	}
}

// FirstIndex implements etcd.Storage.
func (l *diskLog) FirstIndex() (uint64, error) { return l.head.Base.Index + 1, nil }

// LastIndex implements etcd.Storage.
func (l *diskLog) LastIndex() (uint64, error) { return l.last(), nil }

// Snapshot implements etcd.Storage. It only names a position: the Raft snapshot is
// captured when its transfer starts, at that position or a later one.
func (l *diskLog) Snapshot() (*pb.Snapshot, error) {
	return snapshotAt(l.machine.Applied(), l.machine.Descriptor()), nil
}

func snapshotAt(at replication.Position, d *lut.Descriptor) *pb.Snapshot {
	return &pb.Snapshot{Metadata: &pb.SnapshotMetadata{Index: &at.Index, Term: &at.Term, ConfState: confState(d)}}
}
