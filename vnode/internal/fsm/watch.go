package fsm

import (
	"bytes"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// The commands here change what a partition records for watchers. Package feed serves the watchers.

// maxClockRaise is how far ahead of the time a watcher may move a partition's clock, to where a
// wrong wall clock has left another partition's. It is 30 years in nanoseconds. Without a bound,
// one request could use up all versions.
const maxClockRaise = 30 * 365 * 24 * 60 * 60 * 1_000_000_000

// ErrCursorExpired ends a watch that may have missed changes.
var ErrCursorExpired = kv.ErrCursorExpired.Withf("the watch cannot go on from where it was, as deletes since then are forgotten (see watch.keep-deletes) or a partition has lost writes: start again with the present contents")

var (
	errTooFarAhead       = kv.ErrRefused.Withf("a partition's versions are over 30 years ahead of another's host, so they cannot be watched together: set the hosts' clocks, or copy the records by a scan")
	errTooFarForReadOnly = kv.ErrForbidden.Withf("a wrong clock has left a partition's versions days ahead of another's: watch the range once with a token that may write it")
)

// Watcher is what each request of a watcher says about it.
type Watcher struct {
	Keys kv.Range
	// After is the version up to which the watcher has all changes.
	After kv.Version
	// generation encodes the highest WatchState.Generation that the watcher has seen. It is
	// empty in a watcher's first request.
	generation []byte
}

// WatcherOf reads an op.Watch, an op.Follow or an op.CatchUp.
func WatcherOf(o *op.Op) Watcher {
	return Watcher{Keys: o.Range(), After: o.After, generation: o.Context}
}

// MayHaveSeenLostWrites reports whether the partition has been recovered since the watcher began.
func (w *Watcher) MayHaveSeenLostWrites(p *Partition) bool {
	if len(w.generation) == 0 {
		return false
	}
	r := codec.NewReader(w.generation)
	return uint64(p.State.Watch.Generation) > r.Uint()
}

// EmptyAnswer returns an answer with no change, for the partition's part of the watched keys.
func (w *Watcher) EmptyAnswer(p *Partition) op.Changes {
	owned := p.Descriptor.Range
	answer := op.Changes{Partition: owned.Start, Clock: p.State.Clock, Generation: uint64(p.State.Watch.Generation)}
	if bytes.Compare(owned.End, w.Keys.End) < 0 {
		answer.Resume = owned.End
	}
	return answer
}

// watchCommand has the partition record its changes from now on, and advances its clock.
type watchCommand struct {
	Watcher
	// raiseTo is a version that the clock must reach. A watcher raises the clocks of all its
	// partitions to one version, so that all their resolved timestamps can reach it.
	raiseTo kv.Version
	// readOnlyLimit, unless it is zero, is how many nanoseconds ahead of the time raiseTo may be.
	// The host sets it for a token that may not write.
	readOnlyLimit int64
}

func newWatch(o *op.Op) watchCommand {
	return watchCommand{Watcher: WatcherOf(o), raiseTo: o.Version, readOnlyLimit: o.Number}
}

func (c watchCommand) apply(e *evaluation) (op.Result, error) {
	raisesBeyond := func(limit int64) bool {
		return c.raiseTo > max(e.State.Clock, kv.Version(max(e.now, 0))+kv.Version(limit))
	}
	switch {
	case c.After > e.State.Clock || c.MayHaveSeenLostWrites(&e.Partition):
		return op.Failed(ErrCursorExpired), nil
	case raisesBeyond(maxClockRaise):
		return op.Failed(errTooFarAhead), nil
	case c.readOnlyLimit > 0 && raisesBeyond(c.readOnlyLimit):
		return op.Failed(errTooFarForReadOnly), nil
	}
	e.State.Clock = max(e.nextVersion(), c.raiseTo)
	watch := &e.State.Watch
	if watch.LastWatch == 0 { // Nothing has been recorded up to now.
		watch.GCThreshold.Raise(e.State.Clock)
		e.effects.Unbuffered = e.State.Clock
	}
	watch.Mode = records.Followed
	watch.LastWatch = e.State.Clock
	answer := c.EmptyAnswer(&e.Partition)
	return answer.Result(), nil
}

// unwatchCommand has the partition record less, unless a watcher has come since it was proposed.
type unwatchCommand struct {
	lastWatch kv.Version
	mode      records.WatchMode
}

// UnwatchOp returns the operation that lowers a watched partition's mode by one step.
func UnwatchOp(d *lut.Descriptor, watch *records.WatchState) op.Op {
	return op.Op{Kind: op.Unwatch, Key: d.Range.Start, Version: watch.LastWatch, Number: int64(watch.Mode - 1)}
}

func newUnwatch(o *op.Op) unwatchCommand {
	return unwatchCommand{lastWatch: o.Version, mode: records.WatchMode(o.Number)}
}

func (c unwatchCommand) apply(e *evaluation) (op.Result, error) {
	watch := &e.State.Watch
	if watch.LastWatch == c.lastWatch {
		watch.Mode = min(watch.Mode, c.mode)
	}
	return op.Result{}, nil
}

// collectTombstonesCommand takes one step of a pass that removes old tombstones. The result has a
// Resume until the pass is over.
type collectTombstonesCommand struct {
	from []byte
	upTo kv.Version
	// epoch is that of the descriptor when the pass began.
	epoch uint64
}

// CollectTombstonesOp returns the step from a key on, of a pass that began under a descriptor.
func CollectTombstonesOp(d *lut.Descriptor, from []byte, upTo kv.Version) op.Op {
	return op.Op{Kind: op.CollectTombstones, Key: from, Version: upTo, Number: int64(d.Epoch)}
}

func newCollectTombstones(o *op.Op) collectTombstonesCommand {
	return collectTombstonesCommand{from: o.Key, upTo: o.Version, epoch: uint64(o.Number)}
}

func (c collectTombstonesCommand) apply(e *evaluation) (op.Result, error) {
	watch := &e.State.Watch
	keys := kv.Range{Start: c.from, End: e.Descriptor.Range.End}
	var resume []byte
	visited := 0
	err := records.AscendTombstones(e.batch.Reader, keys, func(key []byte, tombstone records.Tombstone) bool {
		if visited == stepRecords {
			resume = bytes.Clone(key)
			return false
		}
		visited++
		if tombstone.Version <= c.upTo {
			records.DeleteTombstone(&e.batch.Writes, key)
			watch.GCThreshold.Raise(tombstone.Version)
		}
		return true
	})
	// Under another descriptor the pass may not have covered the partition's keys.
	if resume == nil && c.epoch == e.Descriptor.Epoch {
		e.logEvent("collected old tombstones")
		watch.OldestTombstone = max(watch.OldestTombstone, c.upTo+1)
		if watch.OldestTombstone > watch.NewestTombstone {
			watch.OldestTombstone = 0
			watch.NewestTombstone = 0
		}
	}
	return op.Result{Resume: resume}, err
}

// joinWatchStates gives a merged partition what both halves have recorded. If only one half has
// had a watcher, the other is treated as if its first watcher came now.
func joinWatchStates(e *evaluation, merge *Merge, right records.WatchState) {
	left := e.State.Watch
	if left.LastWatch == 0 && right.LastWatch != 0 {
		left.GCThreshold.Raise(e.State.Clock)
		e.effects.Unbuffered = e.State.Clock
	}
	if right.LastWatch == 0 && left.LastWatch != 0 {
		right.GCThreshold.Raise(e.State.Clock)
		merge.Unbuffered = e.State.Clock
	}
	rightKeys := merge.Right.Range
	leftKeys := kv.Range{Start: e.Descriptor.Range.Start, End: rightKeys.Start}
	e.State.Watch = records.WatchState{
		Mode:            max(left.Mode, right.Mode),
		LastWatch:       max(left.LastWatch, right.LastWatch),
		GCThreshold:     records.JoinThresholds(&left.GCThreshold, leftKeys, &right.GCThreshold, rightKeys),
		OldestTombstone: replication.Earliest(left.OldestTombstone, right.OldestTombstone),
		NewestTombstone: max(left.NewestTombstone, right.NewestTombstone),
		Generation:      max(left.Generation, right.Generation),
	}
}
