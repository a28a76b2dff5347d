package dataplane

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	localStateFormat = 1
	// localStateItem follows the vnode's own items in store.States.
	localStateItem = 2
)

func localStateKey(log lut.LogID) []byte { return store.States.Numbered(uint64(log), localStateItem) }

// LocalState is what a replica knows of its own cells. It is stored, but not replicated. The zero
// value suits a replica that is made from a Raft snapshot: backfilling, and of unknown size.
type LocalState struct {
	InSync bool
	// Newcomer is set in a replica that was made as a learner. A replica that was made as a voter
	// may take the place of an earlier one, whose acknowledged writes it lacks.
	Newcomer bool
	// QueueWatermark belongs to the protocol's queue, and only rises.
	QueueWatermark kv.Version

	// Measured says that the fields below are right.
	Measured bool
	Bytes    int64
	// OldestTombstone is the lowest GC threshold at which a cell may be dropped, or zero for none.
	OldestTombstone kv.Version
	// NextExpiry is the first time at which a cell expires, or zero for none.
	NextExpiry int64
}

// EmptyLocalState is that of a replica of a new, empty partition.
func EmptyLocalState() LocalState { return LocalState{InSync: true, Measured: true} }

// scheduleSweep notes when a stored cell will need a sweep.
func (s *LocalState) scheduleSweep(cell *replication.Cell) {
	s.OldestTombstone = replication.Earliest(s.OldestTombstone, cell.DeadFrom())
	if !cell.Deleted {
		s.NextExpiry = replication.Earliest(s.NextExpiry, cell.Expires)
	}
}

// Share returns the state of a replica that gets about a share of this replica's cells.
func (s LocalState) Share(share float64) LocalState {
	s.Bytes = int64(share * float64(s.Bytes))
	s.Measured = false
	return s
}

// Join returns the state of a replica that has this replica's cells and another's.
func (s LocalState) Join(other LocalState) LocalState {
	return LocalState{
		InSync:          s.InSync && other.InSync,
		Newcomer:        (s.InSync || s.Newcomer) && (other.InSync || other.Newcomer),
		QueueWatermark:  max(s.QueueWatermark, other.QueueWatermark),
		Measured:        s.Measured && other.Measured,
		Bytes:           s.Bytes + other.Bytes,
		OldestTombstone: replication.Earliest(s.OldestTombstone, other.OldestTombstone),
		NextExpiry:      replication.Earliest(s.NextExpiry, other.NextExpiry),
	}
}

// OutOfSync returns the state of this replica once it may lack writes that it has acknowledged.
func (s LocalState) OutOfSync() LocalState {
	s.InSync = false
	s.Newcomer = false
	return s
}

// Put stores the state of a log's replica.
func (s LocalState) Put(w *store.Writes, log lut.LogID) { w.Set(localStateKey(log), s.encode()) }

// Stage is Put for a replica whose other items in store.States have just been staged.
func (s LocalState) Stage(staged *store.Staged, log lut.LogID) error {
	return staged.Set(localStateKey(log), s.encode())
}

// DeleteLocalState removes the state of a log's replica, if it has one.
func DeleteLocalState(w *store.Writes, log lut.LogID) { w.Delete(localStateKey(log)) }

func loadLocalState(from store.Reader, log lut.LogID) (LocalState, error) {
	stored, _, err := from.Get(localStateKey(log))
	if err != nil {
		return LocalState{}, err
	}
	return decodeLocalState(stored)
}

func (s LocalState) encode() []byte {
	b := make([]byte, 0, 48)
	b = append(b, localStateFormat)
	b = codec.AppendBool(b, s.InSync)
	b = codec.AppendBool(b, s.Newcomer)
	b = codec.AppendUint(b, uint64(s.QueueWatermark))
	b = codec.AppendBool(b, s.Measured)
	b = codec.AppendInt(b, s.Bytes)
	b = codec.AppendUint(b, uint64(s.OldestTombstone))
	return codec.AppendInt(b, s.NextExpiry)
}

func decodeLocalState(b []byte) (LocalState, error) {
	if len(b) == 0 {
		return LocalState{}, nil
	}
	r := codec.NewReader(b)
	if format := r.Byte(); format != localStateFormat {
		return LocalState{}, fmt.Errorf("a replica's local state has format %d, and this build reads %d", format, localStateFormat)
	}
	s := LocalState{
		InSync:          r.Bool(),
		Newcomer:        r.Bool(),
		QueueWatermark:  kv.Version(r.Uint()),
		Measured:        r.Bool(),
		Bytes:           r.Int(),
		OldestTombstone: kv.Version(r.Uint()),
		NextExpiry:      r.Int(),
	}
	return s, r.Err()
}
