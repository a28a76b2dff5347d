package store

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/google/btree"
)

// spareNodes bounds the nodes that finished batches leave for the next ones.
const spareNodes = 256

// memoryEngine is the backend on the heap.
type memoryEngine struct {
	state    memoryState
	capBytes int64
	// heldBytes is the state's bytes and all that is staged.
	heldBytes atomic.Int64
	syncs     atomic.Uint64
	// batchNodes is not for the state, whose nodes would then take on the batches' sizes.
	batchNodes *btree.FreeListG[entry]
	// rebuilding is held by the one commit that works aside. It is taken before state.mu.
	rebuilding sync.Mutex
	// committed, if it is set, is called after each commit or ingest. Only a SimulatedDisk sets it.
	committed func()
}

// OpenMemory returns an empty store on the heap, which is Full once it holds capBytes.
func OpenMemory(capBytes int64) *Engine {
	e := &memoryEngine{capBytes: capBytes, batchNodes: btree.NewFreeListG[entry](spareNodes)}
	e.state.tree = newTree(btree.NewFreeListG[entry](btree.DefaultFreeListSize))
	return &Engine{Reader: Reader{&e.state}, backend: e}
}

func (e *memoryEngine) volatile() bool                      { return true }
func (e *memoryEngine) held() (bytes, capBytes int64)       { return e.heldBytes.Load(), e.capBytes }
func (e *memoryEngine) full() bool                          { return e.heldBytes.Load() >= e.capBytes }
func (e *memoryEngine) occupied(Span) int64                 { return 0 }
func (e *memoryEngine) reclaim(context.Context, Span) error { return nil }
func (e *memoryEngine) syncsBegun() uint64                  { return e.syncs.Load() }
func (e *memoryEngine) mark() Mark                          { return Mark{} }
func (e *memoryEngine) stuckSince(Mark) bool                { return false }
func (e *memoryEngine) checkFiles()                         {}

func (e *memoryEngine) sync() error {
	e.syncs.Add(1)
	return nil
}

func (e *memoryEngine) snapshot() Snapshot {
	frozen := &memoryState{contents: contents{tree: e.state.clone()}}
	return Snapshot{Reader: Reader{frozen}, closer: frozen}
}

func (e *memoryEngine) close() error {
	e.rebuilding.Lock()
	defer e.rebuilding.Unlock()
	e.heldBytes.Add(-e.state.drop())
	return nil
}
