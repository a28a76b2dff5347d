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

const (
	// entryOverheadBytes is what an entry counts for besides its data.
	entryOverheadBytes = 256
	// Deleting a few entries one by one spares readers a range tombstone.
	maxPointDeletes = 256
)

// LogSpan returns where the engine keeps a replica's log and vote.
func LogSpan(id lut.LogID) store.Span {
	return store.Span{Start: store.Logs.Numbered(uint64(id)), End: store.Logs.Numbered(uint64(id) + 1)}
}

// logHead is the library's hard state, and where the log begins. It is stored at index zero.
type logHead struct {
	Term, Vote, Commit uint64
	// Base is the last entry that the log no longer holds.
	Base replication.Position
}

// diskLog is a replica's log in the engine. The library reads it as its etcd.Storage, and the
// group writes to it. No write is synced here: that is the syncer's job.
//
// Invariant: head.Base.Index <= the machine's applied index <= last(). It survives a crash because
// the log and the machine share one engine, which keeps its writes in order.
type diskLog struct {
	id      lut.LogID
	engine  *store.Engine
	machine replication.Machine

	head logHead
	// headStored is false for a new replica, whose log is empty and begins
	// where its machine stands.
	headStored bool
	// summaries has one item for each entry after head.Base.
	summaries []entrySummary
	// baseBytes is the running total of sizes at head.Base.
	baseBytes int64
	// recent has the last entries, which stay in memory until they are applied and sent.
	recent []*pb.Entry
	// truncatable is the last entry that the leader keeps for no member: see truncator.
	truncatable uint64
}

// entrySummary is what is known of an entry without reading it.
type entrySummary struct {
	term uint64
	// end is the running total of the entries' sizes.
	end int64
}

func loadLog(id lut.LogID, engine *store.Engine, machine replication.Machine) (*diskLog, error) {
	applied := machine.Applied()
	l := &diskLog{id: id, engine: engine, machine: machine, head: logHead{Term: applied.Term, Base: applied}}
	err := engine.Ascend(LogSpan(id), func(key, value []byte) (more bool, err error) {
		switch index := indexOf(key); {
		case index == 0:
			l.head, err = codec.Unmarshal[logHead](value)
			l.headStored = true
		case index == l.last()+1:
			var entry *pb.Entry
			entry, err = decodeStored(index, value)
			if err == nil {
				l.addSummary(entry)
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
	return l, nil
}

func (l *diskLog) key(index uint64) []byte { return store.Logs.Numbered(uint64(l.id), index) }
func indexOf(key []byte) uint64            { return binary.BigEndian.Uint64(key[len(key)-8:]) }
func (l *diskLog) last() uint64            { return l.head.Base.Index + uint64(len(l.summaries)) }

// bytesThrough returns the size of the entries up to index.
func (l *diskLog) bytesThrough(index uint64) int64 {
	index = min(index, l.last())
	if index <= l.head.Base.Index {
		return 0
	}
	return l.summaries[index-l.head.Base.Index-1].end - l.baseBytes
}

func (l *diskLog) bytes() int64 { return l.bytesThrough(l.last()) }

// bytesAfter returns the size of the entries after index.
func (l *diskLog) bytesAfter(index uint64) int64 { return l.bytes() - l.bytesThrough(index) }

// term and commit are as the library last reported them, which may be ahead of the disk.
func (l *diskLog) term() uint64   { return l.head.Term }
func (l *diskLog) commit() uint64 { return l.head.Commit }

func (l *diskLog) hasRecent() bool { return len(l.recent) > 0 }

func (l *diskLog) addSummary(entry *pb.Entry) {
	end := l.baseBytes + l.bytes() + int64(len(entry.GetData())) + entryOverheadBytes
	l.summaries = append(l.summaries, entrySummary{term: entry.GetTerm(), end: end})
}

// decodeStored reads an entry from the engine, where it is its type, its term and its data.
func decodeStored(index uint64, value []byte) (*pb.Entry, error) {
	r := codec.NewReader(value)
	entry := &pb.Entry{Index: &index, Type: pb.EntryType(r.Byte()).Enum(), Term: new(r.Uint()), Data: r.Rest()}
	return entry, r.Err()
}

// takeHardState notes the term, vote and commit index in a MsgStorageAppend,
// and reports whether the first two changed. The commit index alone is not
// worth a write: the applied index stands in for it after a restart.
func (l *diskLog) takeHardState(m *pb.Message) (changed bool) {
	if m.Term == nil {
		return false
	}
	changed = m.GetTerm() != l.head.Term || m.GetVote() != l.head.Vote
	l.head.Term = m.GetTerm()
	l.head.Vote = m.GetVote()
	l.head.Commit = m.GetCommit()
	return changed
}

// save commits, without a sync, what a MsgStorageAppend asks for. It reports
// whether there was anything.
func (l *diskLog) save(m *pb.Message) (wrote bool, err error) {
	termOrVoteChanged := l.takeHardState(m)
	entries := m.GetEntries()
	if !termOrVoteChanged && len(entries) == 0 {
		return false, nil
	}
	w := l.engine.NewWrites()
	// A replica that holds a change of members must still know after a crash that the change
	// before is committed, or it could stand for election two configurations behind.
	changesMembers := slices.ContainsFunc(entries, func(e *pb.Entry) bool { return e.GetType() != pb.EntryNormal })
	if termOrVoteChanged || changesMembers || !l.headStored {
		l.writeHead(w)
	}
	if len(entries) > 0 {
		l.dropFrom(w, entries[0].GetIndex())
	}
	var buffer [1 + binary.MaxVarintLen64]byte
	for _, entry := range entries {
		prefix := append(buffer[:0], byte(entry.GetType()))
		prefix = codec.AppendUint(prefix, entry.GetTerm())
		w.Set(l.key(entry.GetIndex()), prefix, entry.GetData())
		l.addSummary(entry)
	}
	l.recent = append(l.recent, entries...)
	return true, w.Commit()
}

func (l *diskLog) writeHead(w *store.Writes) {
	w.Set(l.key(0), codec.Marshal(l.head))
	l.headStored = true
}

// dropFrom removes the entries from index on, which a new leader has replaced.
func (l *diskLog) dropFrom(w *store.Writes, index uint64) {
	if index > l.last() {
		return
	}
	l.delete(w, index, l.last())
	dropped := int(l.last() - index + 1)
	l.recent = l.recent[:max(0, len(l.recent)-dropped)]
	l.summaries = l.summaries[:index-l.head.Base.Index-1]
}

func (l *diskLog) delete(w *store.Writes, first, last uint64) {
	if last-first >= maxPointDeletes {
		w.DeleteSpan(store.Span{Start: l.key(first), End: l.key(last + 1)})
		return
	}
	for index := first; index <= last; index++ {
		w.Delete(l.key(index))
	}
}

// truncate removes the entries up to index, which must be applied.
func (l *diskLog) truncate(index uint64) error {
	w := l.engine.NewWrites()
	l.delete(w, l.head.Base.Index+1, index)
	gone := index - l.head.Base.Index
	newBase := l.summaries[gone-1]
	l.head.Base = replication.Position{Index: index, Term: newBase.term}
	l.baseBytes = newBase.end
	l.summaries = slices.Clone(l.summaries[gone:])
	l.evict(index)
	l.writeHead(w)
	return w.Commit()
}

// evict drops the entries up to index from memory. They stay in the engine.
func (l *diskLog) evict(index uint64) {
	later := l.last() - min(index, l.last())
	keep := int(min(later, uint64(len(l.recent))))
	l.recent = slices.Delete(l.recent, 0, len(l.recent)-keep)
}

// stageEmpty stages an empty log that begins at base, in place of this one.
func (l *diskLog) stageEmpty(base replication.Position, staged *store.Staged) error {
	l.head.Base = base
	l.headStored = true
	l.summaries = nil
	l.recent = nil
	if err := staged.Replace(LogSpan(l.id)); err != nil {
		return err
	}
	return staged.Set(l.key(0), codec.Marshal(l.head))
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
	if first := l.last() + 1 - uint64(len(l.recent)); lo >= first {
		return slices.Clone(l.recent[lo-first : end-first]), nil
	}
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
		return l.summaries[index-base.Index-1].term, nil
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
