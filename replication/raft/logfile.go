package raft

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
)

// replayBatchBytes is the size at which a replay commits what it has gathered.
const replayBatchBytes = 1 << 20

var errGroupFailed = errors.New("a group that has failed still needs the log file")

// appendRecordPrefix appends what comes before an entry's data in the log file. A record there is the
// log's id, the entry's index, and the entry as the engine would store it.
func appendRecordPrefix(b []byte, log lut.LogID, entry *pb.Entry) []byte {
	b = codec.AppendUint(b, uint64(log))
	b = codec.AppendUint(b, entry.GetIndex())
	return appendStoredPrefix(b, entry)
}

// replayLogFile moves to the engine the entries that the host's last run has left in the log file.
// No log may have been loaded yet.
func replayLogFile(engine *store.Engine) error {
	return engine.Log.Replay(func(records []store.LogRecord) error {
		heads := storedHeads{engine: engine, byLog: map[lut.LogID]*logHead{}}
		w := engine.NewWrites()
		defer func() { w.Discard() }()
		for _, record := range records {
			r := codec.NewReader(record.Contents)
			log, index, stored := lut.LogID(r.Uint()), r.Uint(), r.Rest()
			head, err := heads.of(log)
			if err := errors.Join(r.Err(), err); err != nil {
				return fmt.Errorf("replaying the log file: %w", err)
			}
			// A log without a head belongs to a replica that has been destroyed.
			if head == nil || head.InFileFrom != nil && record.Position.Before(*head.InFileFrom) {
				continue
			}
			w.Set(logKey(log, index), stored)
			if w.Size() >= replayBatchBytes {
				if err := w.Commit(); err != nil {
					return err
				}
				w = engine.NewWrites()
			}
		}
		return w.Commit()
	})
}

// storedHeads reads each log's head once.
type storedHeads struct {
	engine *store.Engine
	byLog  map[lut.LogID]*logHead
}

// of returns nil if the log has no head.
func (h storedHeads) of(log lut.LogID) (*logHead, error) {
	if head, known := h.byLog[log]; known {
		return head, nil
	}
	stored, found, err := h.engine.Get(logKey(log, 0))
	if err != nil || !found {
		h.byLog[log] = nil
		return nil, err
	}
	head, err := codec.Unmarshal[logHead](stored)
	h.byLog[log] = &head
	return &head, err
}

// rotator knows which groups rely on records in the log file, and has them do without a segment
// before the segment is reused. It is safe for concurrent use.
//
// A rotation waits for each group's turn to end. Meanwhile the current segment grows beyond its size, by
// what the other groups write in that time. A turn that stalls for long stalls on the engine, as they then do.
type rotator struct {
	mu     sync.Mutex
	groups groupSet
}

func (r *rotator) setInFile(g *Group, inFile bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if inFile {
		r.groups.add(g)
	} else {
		r.groups.remove(g)
	}
}

// release has each group commit to the engine what it still needs of the records before a position.
func (r *rotator) release(before store.LogPosition) error {
	r.mu.Lock()
	groups := slices.Clone(r.groups.groups)
	r.mu.Unlock()
	for _, g := range groups {
		if err := g.releaseRecords(before); err != nil {
			return err
		}
	}
	return nil
}

func (g *Group) releaseRecords(before store.LogPosition) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case !g.log.inFile:
		return nil
	case g.stopped:
		return errGroupFailed
	default:
		return g.log.releaseRecords(before)
	}
}
