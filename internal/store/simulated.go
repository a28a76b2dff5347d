package store

import (
	"errors"
	"log/slog"
	"math"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/google/btree"

	"github.com/caracal-kv/caracal/internal/store/enginefs"
)

// simulatedSegmentBytes is small, so that a short simulation rotates the log file many times.
const simulatedSegmentBytes = 4 << 10

// SimulatedDisk is an engine on the heap that acts as one on disk: a crash loses the commits and the
// records of the log file that were not synced. Unlike Pebble it has no goroutine, so a simulation that
// uses it can be replayed. Only one goroutine may use it.
type SimulatedDisk struct {
	// Engine is the engine since the last crash.
	Engine *Engine
	// states has the contents at the last sync, and then after each later commit.
	states []*tree
	// segments has the real files of the log file, to which only a sync writes.
	segments vfs.FS
}

// NewSimulatedDisk returns an empty disk.
func NewSimulatedDisk() (*SimulatedDisk, error) {
	d := &SimulatedDisk{segments: vfs.NewMem()}
	return d, d.open(newTree(btree.NewFreeListG[entry](btree.DefaultFreeListSize)))
}

func (d *SimulatedDisk) open(contents *tree) error {
	memory := &memoryEngine{capBytes: math.MaxInt64, batchNodes: btree.NewFreeListG[entry](spareNodes)}
	memory.state.tree = contents
	memory.committed = func() { d.states = append(d.states, memory.state.clone()) }
	d.states = []*tree{memory.state.clone()}
	d.Engine = &Engine{Reader: Reader{&memory.state}, backend: simulatedEngine{memory, d}}
	const dir = "/"
	files, err := enginefs.New(d.segments, dir, slog.New(slog.DiscardHandler), func(error) {})
	if err != nil {
		return err
	}
	segments, err := readSegments(files, dir)
	if err != nil {
		return err
	}
	d.Engine.Log, err = openLogFile(d.Engine, files, dir, simulatedSegmentBytes, segments)
	return err
}

// Unsynced counts the commits since the last sync.
func (d *SimulatedDisk) Unsynced() int { return len(d.states) - 1 }

// Crash keeps only the first survivors of the unsynced commits, and opens a new Engine. The old
// Engine must not be written to again.
func (d *SimulatedDisk) Crash(survivors int) error {
	log := d.Engine.Log.segments
	if err := errors.Join(log.close(), log.files.Close()); err != nil {
		return err
	}
	return d.open(d.states[survivors])
}

func (d *SimulatedDisk) sync() { d.states = slices.Delete(d.states, 0, d.Unsynced()) }

type simulatedEngine struct {
	*memoryEngine
	disk *SimulatedDisk
}

func (e simulatedEngine) volatile() bool { return false }

func (e simulatedEngine) held() (bytes, capBytes int64) { return 0, 0 }

func (e simulatedEngine) sync() error {
	e.disk.sync()
	return e.memoryEngine.sync()
}

func (e simulatedEngine) stage() stager { return simulatedStager{e.memoryEngine.stage(), e.disk} }

// simulatedStager makes an ingest durable, as it is on disk.
type simulatedStager struct {
	stager
	disk *SimulatedDisk
}

func (s simulatedStager) ingest() error {
	err := s.stager.ingest()
	s.disk.sync()
	return err
}
