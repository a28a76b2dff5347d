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

// logHead is stored at index zero of a log.
type logHead struct {
	Term, Vote, Commit uint64
	// Base is the last entry that the log no longer holds.
	Base replication.Position
}

// diskLog is a replica's log in the engine, as the library reads it.
type diskLog struct {
	id      lut.LogID
	engine  *store.Engine
	machine replication.Machine

	head logHead
	// headStored is false for a new replica, whose log is empty and begins
	// where its machine stands.
	headStored bool
	// slots has one item for each entry after head.Base.
	slots     []slot
	baseBytes int64
	// recent is the log's tail, kept until it is applied and sent.
	recent []*pb.Entry
}

type slot struct {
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
			if entry, err = decodeStored(index, value); err == nil {
				l.addSlot(entry)
			}
		default:
			err = fmt.Errorf("entry %d follows entry %d", index, l.last())
		}
		return true, err
	})
	if err == nil && (applied.Index < l.head.Base.Index || applied.Index > l.last()) {
		err = fmt.Errorf("entry %d is applied, but it holds %d to %d", applied.Index, l.head.Base.Index, l.last())
	}
	if err != nil {
		return nil, fmt.Errorf("log %d is damaged: %w", id, err)
	}
	return l, nil
}

func (l *diskLog) key(index uint64) []byte { return store.Logs.Numbered(uint64(l.id), index) }
func indexOf(key []byte) uint64            { return binary.BigEndian.Uint64(key[len(key)-8:]) }
func (l *diskLog) last() uint64            { return l.head.Base.Index + uint64(len(l.slots)) }

// bytesThrough returns the size of the entries up to index.
func (l *diskLog) bytesThrough(index uint64) int64 {
	if index = min(index, l.last()); index <= l.head.Base.Index {
		return 0
	}
	return l.slots[index-l.head.Base.Index-1].end - l.baseBytes
}

func (l *diskLog) bytes() int64 { return l.bytesThrough(l.last()) }

func (l *diskLog) addSlot(entry *pb.Entry) {
	end := l.baseBytes + l.bytes() + int64(len(entry.GetData())) + entryOverheadBytes
	l.slots = append(l.slots, slot{term: entry.GetTerm(), end: end})
}

// A stored entry is its type, its term and its data.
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
	l.head.Term, l.head.Vote, l.head.Commit = m.GetTerm(), m.GetVote(), m.GetCommit()
	return changed
}

// save commits, without a sync, what a MsgStorageAppend asks for. It reports
// whether there was anything.
func (l *diskLog) save(m *pb.Message) (wrote bool, err error) {
	voted, entries := l.takeHardState(m), m.GetEntries()
	if !voted && len(entries) == 0 {
		return false, nil
	}
	w := l.engine.NewWrites()
	// A replica that holds a change of members must not forget that the one
	// before is committed, or it could stand for election two views behind.
	changesMembers := slices.ContainsFunc(entries, func(e *pb.Entry) bool { return e.GetType() != pb.EntryNormal })
	if voted || changesMembers || !l.headStored {
		l.writeHead(w)
	}
	if len(entries) > 0 {
		l.dropFrom(w, entries[0].GetIndex())
	}
	var prefix [1 + binary.MaxVarintLen64]byte
	for _, entry := range entries {
		w.Set(l.key(entry.GetIndex()), codec.AppendUint(append(prefix[:0], byte(entry.GetType())), entry.GetTerm()), entry.GetData())
		l.addSlot(entry)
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
	l.recent = l.recent[:max(0, len(l.recent)-int(l.last()-index+1))]
	l.slots = l.slots[:index-l.head.Base.Index-1]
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
	newBase := l.slots[gone-1]
	l.head.Base, l.baseBytes = replication.Position{Index: index, Term: newBase.term}, newBase.end
	l.slots = slices.Clone(l.slots[gone:])
	l.release(index)
	l.writeHead(w)
	return w.Commit()
}

// release lets go of the entries in memory up to index.
func (l *diskLog) release(index uint64) {
	keep := int(min(l.last()-min(index, l.last()), uint64(len(l.recent))))
	l.recent = slices.Delete(l.recent, 0, len(l.recent)-keep)
}

// restart stages an empty log that begins at base, in place of this one.
func (l *diskLog) restart(base replication.Position, staged *store.Staged) error {
	l.head.Base, l.headStored, l.slots, l.recent = base, true, nil, nil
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
		err = fmt.Errorf("it lacks some of entries %d to %d", lo, end-1)
	}
	if err != nil {
		panic(libraryFailure{err}) // as the library would, but so that guarded knows it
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
		return l.slots[index-base.Index-1].term, nil
	}
}

// FirstIndex implements etcd.Storage.
func (l *diskLog) FirstIndex() (uint64, error) { return l.head.Base.Index + 1, nil }

// LastIndex implements etcd.Storage.
func (l *diskLog) LastIndex() (uint64, error) { return l.last(), nil }

// Snapshot implements etcd.Storage. It only names a position: the image is
// captured when its transfer starts, at that position or a later one.
func (l *diskLog) Snapshot() (*pb.Snapshot, error) {
	return snapshotAt(l.machine.Applied(), l.machine.Descriptor()), nil
}

func snapshotAt(at replication.Position, d *lut.Descriptor) *pb.Snapshot {
	return &pb.Snapshot{Metadata: &pb.SnapshotMetadata{Index: &at.Index, Term: &at.Term, ConfState: confState(d)}}
}
