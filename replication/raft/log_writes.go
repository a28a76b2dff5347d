package raft

import (
	"encoding/binary"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/replication"
)

// Deleting a few entries one by one spares readers a range tombstone.
const maxPointDeletes = 256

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

// save writes, without a sync, what a MsgStorageAppend asks for. It reports whether there was anything.
func (l *diskLog) save(m *pb.Message) (wrote bool, err error) {
	termOrVoteChanged := l.takeHardState(m)
	entries := m.GetEntries()
	if !termOrVoteChanged && len(entries) == 0 {
		return false, nil
	}
	// A replica that holds a change of members must still know after a crash that the change
	// before is committed, or it could stand for election two configurations behind.
	changesMembers := slices.ContainsFunc(entries, func(e *pb.Entry) bool { return e.GetType() != pb.EntryNormal })
	needsHead := termOrVoteChanged || changesMembers || !l.headStored
	if !needsHead && entries[0].GetIndex() == l.last()+1 && l.usesFile() {
		return true, l.appendToFile(entries)
	}
	if err := l.saveInEngine(entries, needsHead); err != nil {
		return false, err
	}
	l.syncEngineFirst()
	return true, nil
}

func (l *diskLog) usesFile() bool {
	return l.engine.Log != nil && l.host.Table().Level() >= level.Second
}

// syncEngineFirst makes the syncer's next round cover all that has been committed to the engine.
func (l *diskLog) syncEngineFirst() {
	if l.engine.Log != nil {
		l.engine.Log.Barrier()
	}
}

func (l *diskLog) appendToFile(entries []*pb.Entry) error {
	// The rotator must know of the log before a record exists that it could drop.
	l.noteInFile(true)
	var buffer [1 + 3*binary.MaxVarintLen64]byte
	for _, entry := range entries {
		position, err := l.engine.Log.Append(appendRecordPrefix(buffer[:0], l.id, entry), entry.GetData())
		if err != nil {
			return err
		}
		l.addSummary(entry, position)
		l.recent = append(l.recent, entry)
	}
	return nil
}

func (l *diskLog) noteInFile(inFile bool) {
	if l.inFile != inFile {
		l.inFile = inFile
		l.setInFile(inFile)
	}
}

// saveInEngine puts entries in the place of those from the same index on. It leaves the whole log in the engine.
func (l *diskLog) saveInEngine(entries []*pb.Entry, needsHead bool) error {
	w := l.engine.NewWrites()
	if len(entries) > 0 {
		l.dropFrom(w, entries[0].GetIndex())
	}
	for _, entry := range entries {
		l.addSummary(entry, store.LogPosition{})
	}
	l.recent = append(l.recent, entries...)
	l.writeEntries(w, l.last())
	if needsHead || l.inFile {
		l.writeHead(w)
	}
	return w.Commit()
}

// writeEntries adds the entries through index that the engine lacks.
func (l *diskLog) writeEntries(w *store.Writes, index uint64) {
	var buffer [1 + binary.MaxVarintLen64]byte
	for l.lastInEngine < index {
		l.lastInEngine++
		entry := l.recent[l.lastInEngine-l.firstRecent()]
		w.Set(l.key(l.lastInEngine), appendStoredPrefix(buffer[:0], entry), entry.GetData())
	}
}

func (l *diskLog) writeHead(w *store.Writes) {
	if l.lastInEngine < l.last() {
		l.head.InFileFrom = new(l.summary(l.lastInEngine + 1).inFile)
	} else {
		l.head.InFileFrom = l.endOfFile()
	}
	w.Set(l.key(0), codec.Marshal(l.head))
	l.headStored = true
}

// endOfFile returns the head's InFileFrom for a log that needs none of the file's records so far.
func (l *diskLog) endOfFile() *store.LogPosition {
	if l.engine.Log == nil {
		return nil
	}
	end := l.engine.Log.End()
	if end == (store.LogPosition{}) {
		return nil
	}
	return &end
}

// moveToEngine commits the entries through index to the engine, with a head that needs no earlier record.
// It needs no sync: until the commit is durable, the old head and the records stand in for it.
func (l *diskLog) moveToEngine(index uint64) error {
	w := l.engine.NewWrites()
	l.writeEntries(w, index)
	l.writeHead(w)
	if err := w.Commit(); err != nil {
		return err
	}
	l.noteInFile(l.lastInEngine < l.last())
	return nil
}

// releaseRecords makes the log do without its records before a position of the file.
func (l *diskLog) releaseRecords(before store.LogPosition) error {
	index := l.lastInEngine
	for index < l.last() && l.summary(index+1).inFile.Before(before) {
		index++
	}
	if err := l.moveToEngine(index); err != nil {
		return err
	}
	// A quiesced group has no turn in which to do this.
	l.evict(l.machine.Applied().Index)
	l.releaseBuffers()
	return nil
}

// leaveFile makes the log do without the file.
func (l *diskLog) leaveFile() error {
	if !l.inFile {
		return nil
	}
	return l.moveToEngine(l.last())
}

// dropFrom removes the entries from index on, which a new leader has replaced.
func (l *diskLog) dropFrom(w *store.Writes, index uint64) {
	if index > l.last() {
		return
	}
	if index <= l.lastInEngine {
		l.delete(w, index, l.lastInEngine)
		l.lastInEngine = index - 1
	}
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
	first, lastToDelete := l.head.Base.Index+1, min(index, l.lastInEngine)
	newBase := *l.summary(index)
	l.summaries = dropFront(l.summaries, int(index-l.head.Base.Index))
	l.head.Base = replication.Position{Index: index, Term: newBase.term}
	l.baseBytes = newBase.end
	l.lastInEngine = max(l.lastInEngine, index)
	l.evict(index)
	if lastToDelete < first {
		return nil // The stored head still makes a whole log with the records, which is only longer.
	}
	l.host.Log.Debug("truncated a log", "log", l.id)
	w := l.engine.NewWrites()
	l.delete(w, first, lastToDelete)
	l.writeHead(w)
	return w.Commit()
}

// evict drops the entries up to index from memory, as far as the engine has them.
func (l *diskLog) evict(index uint64) {
	later := l.last() - min(index, l.lastInEngine)
	keep := int(min(later, uint64(len(l.recent))))
	l.recent = dropFront(l.recent, len(l.recent)-keep)
}

// dropFront removes the first items of a queue. It moves the others only if they are few, so that a
// short queue keeps its array, and a long one costs no more than what is removed.
func dropFront[T any](queue []T, count int) []T {
	const few = 16
	if len(queue)-count <= few {
		return slices.Delete(queue, 0, count)
	}
	clear(queue[:count])
	return queue[count:]
}

// releaseBuffers frees the room that the log has for more entries.
func (l *diskLog) releaseBuffers() {
	l.summaries = shrink(l.summaries)
	l.recent = shrink(l.recent)
}

// shrink copies a slice that uses less than half of its array.
func shrink[T any](items []T) []T {
	if 2*len(items) >= cap(items) && len(items) > 0 {
		return items
	}
	return append([]T(nil), items...)
}

// stageEmpty stages an empty log that begins at base, in place of this one.
func (l *diskLog) stageEmpty(base replication.Position, staged *store.Staged) error {
	l.head.Base = base
	l.head.InFileFrom = l.endOfFile()
	l.headStored = true
	l.lastInEngine = base.Index
	l.summaries = nil
	l.recent = nil
	if err := staged.Replace(LogSpan(l.id)); err != nil {
		return err
	}
	return staged.Set(l.key(0), codec.Marshal(l.head))
}
