package datadir

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

const (
	stepInterval = 500 * time.Millisecond
	// keptRuns is how many earlier runs stay on record.
	keptRuns = 64
	// trustedCopyGap is added to the count of a copy that a user has chosen to trust. It takes the
	// copy's incarnation past any that the original directory has had.
	trustedCopyGap = 1 << 32
)

var (
	lineageKey = store.Host.Key([]byte("lineage"))

	errOlderCopy = kv.ErrRefused.Withf("the data directory is an older copy of this host's, and lacks votes and writes that other hosts rely on: " +
		"join as a new host with an empty --data, or if no newer data is left anywhere, start this host alone with --trust-copy and run `caracal recover`")
)

// Lineage detects that a host's data directory has been replaced by an older copy of itself, such as
// a restored snapshot of the disk.
//
// Goal. Raft assumes that a host keeps its votes and its acknowledged entries. An older copy lacks
// some of them, and could vote twice in a term or help to elect a leader without acknowledged writes.
// Nothing inside the copy shows that it is one, so the evidence must come from other hosts, and it
// must come before the host exchanges Raft messages with them.
//
// A run is the time from one start of the host to its stop, and has a random id. A step is a run's id
// with a count. The count goes on from run to run. It rises at each start, and twice a second while
// anything else syncs the disk.
//
// Invariants.
//   - A step is on disk before any other host hears of it. So the true directory has a record of every
//     step that a neighbour can know, however the host has crashed.
//   - A directory that has been found to be a copy records that, and refuses to start again. The
//     neighbour that had the evidence may be down next time.
//
// Steps.
//  1. The host puts its last durable step in its answer to each ping (Step).
//  2. Each neighbour stores the step with the highest count that it has heard from that host (Note).
//  3. In every handshake between members, each side sends the step that it has stored for the other (Seen).
//  4. The host checks that it has a run with that id, which has reached that count (Check). If it has
//     not, the directory is a copy from before that step, and the host stops.
//
// A copy goes unnoticed while no neighbour that has seen a later step is up, or if it is so recent
// that no neighbour has seen one.
//
// A simpler design fails: with a count alone, a copy that runs for a while without meeting the
// neighbour counts up past the neighbour's number, and passes. The run's id prevents that, because
// the copy counts on in a run of its own. A count of starts alone would miss a copy that was made
// during the host's last run.
type Lineage struct {
	engine      *store.Engine
	incarnation uint64

	mu     sync.Mutex
	record lineageRecord
	// durable is the last step that is on disk, which other hosts may hear of.
	durable wire.Step
	// unsaved says that record.Seen has changed since the record was stored.
	unsaved bool
}

// lineageRecord is what a Lineage stores.
type lineageRecord struct {
	// Runs holds the last step of each run, the oldest first. The last is the current run.
	Runs []wire.Step
	// Seen holds the last step heard from each neighbour.
	Seen map[kv.HostID]wire.Step
	// Floor is the count up to which steps may belong to runs that are no longer in Runs. Such a step
	// proves nothing.
	Floor uint64
	// Copy is set once the directory is known to be an older copy.
	Copy bool
}

// beginRun adds a run, which counts on from the last run, and returns the count at which it begins.
// It drops the oldest runs, and clears Copy.
func (r *lineageRecord) beginRun(id uint64) uint64 {
	run := wire.Step{Run: id}
	if len(r.Runs) > 0 {
		run.Count = r.Runs[len(r.Runs)-1].Count
	}
	if r.Copy {
		r.Copy = false
		run.Count += trustedCopyGap
	}
	if len(r.Runs) >= keptRuns {
		r.Runs = r.Runs[len(r.Runs)-keptRuns:]
		r.Floor = max(r.Floor, r.Runs[0].Count)
	}
	r.Runs = append(r.Runs, run)
	return run.Count
}

// lacks reports whether the directory has certainly never taken a step.
func (r *lineageRecord) lacks(step wire.Step) bool {
	reached := func(run wire.Step) bool { return run.Run == step.Run && run.Count >= step.Count }
	return step.Count > r.Floor && !slices.ContainsFunc(r.Runs, reached)
}

// Lineage begins a new run of the directory. It refuses a directory that is known to be an older copy,
// unless trustCopy is set. The directory then counts as the original from now on.
func (d *Dir) Lineage(random io.Reader, trustCopy bool) (*Lineage, error) {
	l := &Lineage{engine: d.Engine, record: lineageRecord{Seen: map[kv.HostID]wire.Step{}}}
	stored, found, err := d.Engine.Get(lineageKey)
	if found {
		l.record, err = codec.Unmarshal[lineageRecord](stored)
	}
	if err != nil {
		return nil, err
	}
	if l.record.Copy && !trustCopy {
		return nil, errOlderCopy
	}
	var runID uint64
	if err := binary.Read(random, binary.BigEndian, &runID); err != nil {
		return nil, err
	}
	l.incarnation = l.record.beginRun(runID)
	return l, l.save(true)
}

// Incarnation is zero in the directory's first run, and higher in each run that follows.
func (l *Lineage) Incarnation() uint64 { return l.incarnation }

// Run takes steps, and stores the neighbours' steps, until ctx ends or the disk fails.
func (l *Lineage) Run(ctx context.Context) error {
	// idleSyncs is the engine's count of syncs if nothing but this loop syncs. Leaving out the loop's
	// own syncs lets an idle host stop writing.
	idleSyncs := l.engine.Syncs()
	for pace.Sleep(ctx, stepInterval) {
		l.mu.Lock()
		unsaved := l.unsaved
		l.mu.Unlock()
		syncs := l.engine.Syncs()
		written := syncs != idleSyncs
		if !written && !unsaved {
			continue
		}
		if err := l.save(written); err != nil {
			return err
		}
		idleSyncs = syncs + 1
	}
	return nil
}

// save stores the record durably, after taking a step if takeStep is set.
func (l *Lineage) save(takeStep bool) error {
	l.mu.Lock()
	l.unsaved = false
	run := &l.record.Runs[len(l.record.Runs)-1]
	if takeStep {
		run.Count++
	}
	last := *run
	record := l.record
	record.Runs = slices.Clone(record.Runs)
	record.Seen = maps.Clone(record.Seen)
	l.mu.Unlock()

	w := l.engine.NewWrites()
	w.Set(lineageKey, codec.Marshal(record))
	if err := errors.Join(w.Commit(), l.engine.Sync()); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.durable = last
	return nil
}

// Step returns this directory's last durable step.
func (l *Lineage) Step() wire.Step {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.durable
}

// Seen returns the last step heard from a neighbour.
func (l *Lineage) Seen(host kv.HostID) wire.Step {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.record.Seen[host]
}

// Note records a step of a neighbour. That neighbour has passed its own Check in the handshake.
func (l *Lineage) Note(host kv.HostID, step wire.Step) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if step.Count > l.record.Seen[host].Count {
		l.record.Seen[host] = step
		l.unsaved = true
	}
}

// Check returns an error if this directory has never taken a step that a neighbour has seen of it.
// Every later Check then fails too, and so does every later start.
func (l *Lineage) Check(seen wire.Step) error {
	l.mu.Lock()
	if l.record.lacks(seen) {
		l.record.Copy = true
	}
	isCopy := l.record.Copy
	l.mu.Unlock()
	if !isCopy {
		return nil
	}
	if err := l.save(false); err != nil {
		return err
	}
	return errOlderCopy
}
