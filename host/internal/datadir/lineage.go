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
	keptRuns     = 64
)

var (
	lineageKey = store.Host.Key([]byte("lineage"))

	errOlderCopy = kv.ErrRefused.Withf("the data directory is an older copy of this host's, and has forgotten votes and writes that others rely on: " +
		"join as a new host with an empty --data, or if no newer data is left anywhere, start this host alone with --trust-copy and run `caracal recover`")
)

// copyLeap takes a trusted copy's boot past any that the original has had.
const copyLeap = 1 << 32

// Lineage lets a host find out that its directory has been replaced by an older
// copy, before it votes on what it has forgotten.
//
// The directory takes a step at each start, and twice a second while it is
// written to. Neighbours remember the last step that they were told of, and
// show it to the host whenever they connect. A step that the directory has never
// taken proves it a copy. Each run has a random name, as a copy that is started
// goes on counting from where it was made.
type Lineage struct {
	engine *store.Engine
	boot   uint64

	mu     sync.Mutex
	record lineageRecord
	// durable is the last step that is on disk, and so may be told.
	durable wire.Step
	unsaved bool
}

type lineageRecord struct {
	// Runs holds the last step of each, the oldest first.
	Runs []wire.Step
	// Seen holds the last step of each neighbour.
	Seen map[kv.HostID]wire.Step
	// Floor is the count below which steps are no longer on record.
	Floor uint64
	// Copy is set once the directory is known to be one.
	Copy bool
}

// Lineage begins a new run of the directory. With trust, it forgets that it is a copy.
func (d *Dir) Lineage(random io.Reader, trust bool) (*Lineage, error) {
	l := &Lineage{engine: d.Engine, record: lineageRecord{Seen: map[kv.HostID]wire.Step{}}}
	stored, found, err := d.Engine.Get(lineageKey)
	if found {
		l.record, err = codec.Unmarshal[lineageRecord](stored)
	}
	if err != nil {
		return nil, err
	}
	if l.record.Copy && !trust {
		return nil, errOlderCopy
	}
	var run wire.Step
	if err := binary.Read(random, binary.BigEndian, &run.Run); err != nil {
		return nil, err
	}
	if runs := l.record.Runs; len(runs) > 0 {
		run.Count, l.record.Runs = runs[len(runs)-1].Count, runs[max(len(runs)-keptRuns, 0):]
	}
	if l.record.Copy {
		l.record.Copy, run.Count = false, run.Count+copyLeap
	}
	if len(l.record.Runs) == keptRuns {
		l.record.Floor = max(l.record.Floor, l.record.Runs[0].Count)
	}
	l.record.Runs, l.boot = append(l.record.Runs, run), run.Count
	return l, l.save(true)
}

// Incarnation is zero in the directory's first run, and higher in each that follows.
func (l *Lineage) Incarnation() uint64 { return l.boot }

// Keep takes steps, and stores those of the neighbours, until ctx ends or the
// disk fails.
func (l *Lineage) Keep(ctx context.Context) error {
	for own := l.engine.Syncs(); pace.Sleep(ctx, stepInterval); {
		l.mu.Lock()
		unsaved := l.unsaved
		l.mu.Unlock()
		if syncs := l.engine.Syncs(); syncs != own || unsaved {
			if err := l.save(syncs != own); err != nil {
				return err
			}
			own = syncs + 1
		}
	}
	return nil
}

func (l *Lineage) save(step bool) error {
	l.mu.Lock()
	run := &l.record.Runs[len(l.record.Runs)-1]
	if l.unsaved = false; step {
		run.Count++
	}
	record, last := l.record, *run
	record.Runs, record.Seen = slices.Clone(record.Runs), maps.Clone(record.Seen)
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

// Step returns this directory's last step.
func (l *Lineage) Step() wire.Step {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.durable
}

// Seen returns the last step known of a neighbour.
func (l *Lineage) Seen(host kv.HostID) wire.Step {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.record.Seen[host]
}

// Note takes a step of a neighbour that has passed Check.
func (l *Lineage) Note(host kv.HostID, step wire.Step) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if step.Count > l.record.Seen[host].Count {
		l.record.Seen[host], l.unsaved = step, true
	}
}

// Check returns an error if this directory has never taken a step that a
// neighbour has seen of it. The directory then refuses every later start too,
// whichever neighbours are up.
func (l *Lineage) Check(seen wire.Step) error {
	l.mu.Lock()
	runs := l.record.Runs
	taken := slices.ContainsFunc(runs, func(run wire.Step) bool { return run.Run == seen.Run && run.Count >= seen.Count })
	l.record.Copy = l.record.Copy || seen.Count > l.record.Floor && !taken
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
