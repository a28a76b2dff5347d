package vnode

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/tail"
)

var errExpired = kv.ErrCursorExpired.Withf("the watch cannot go on from where it was, as deletes since then are forgotten (see watch.keep-deletes) or a partition has lost writes: start again with the present contents")

// maxLift is how far ahead of the time a watcher may move a partition's clock, to where a wrong
// clock has left another's. Without a bound one request could use up all versions.
const maxLift = 30 * 365 * 24 * time.Hour

var errFarAhead = kv.ErrRefused.Withf("a partition's versions are over 30 years ahead of another's host, so they cannot be watched together: set the hosts' clocks, or copy the records by a scan")

var errAheadForReader = kv.ErrForbidden.Withf("a wrong clock has left a partition's versions days ahead of another's: watch the range once with a token that may write it")

// watchMode is what a partition records for watchers. Until one comes, writes pay nothing.
type watchMode byte

// The modes. The numbers are stored.
const (
	unwatched watchMode = 0
	// resumable leaves a grave for each record that goes, apart from the records, where
	// scans do not meet it. followed also keeps a tail.
	resumable watchMode = 1
	followed  watchMode = 2
)

// watching is the replicated state that watches need.
type watching struct {
	mode watchMode
	// last is the clock at the last Watch, or zero if none has seen this history of the keys.
	last kv.Version
	// graveless is up to where removals may have no grave.
	graveless tail.Horizon
	// No grave is older than oldest, or newer than newest. Both are zero if there is none.
	oldest, newest kv.Version
	// founded is the last log that began with some of its keys after a loss.
	// Logs' ids rise, so a watcher need only know the highest.
	founded lut.LogID
}

// lostSince reports whether writes may have been lost since a watcher began.
func (w *watching) lostSince(o *op.Op) bool {
	known := codec.NewReader(o.Context)
	return len(o.Context) > 0 && uint64(w.founded) > known.Uint()
}

func (w *watching) append(b []byte) []byte {
	b = codec.AppendUint(codec.AppendUint(append(b, byte(w.mode)), uint64(w.last)), uint64(w.oldest))
	return w.graveless.Append(codec.AppendUint(codec.AppendUint(b, uint64(w.newest)), uint64(w.founded)))
}

func readWatching(r *codec.Reader) watching {
	w := watching{mode: watchMode(r.Byte()), last: kv.Version(r.Uint()), oldest: kv.Version(r.Uint()), newest: kv.Version(r.Uint()), founded: lut.LogID(r.Uint())}
	w.graveless.Read(r)
	return w
}

// absorbWatching joins what the right half of a merge has recorded to this one's. A half
// that has had no Watch is treated as its first would.
func (e *evaluation) absorbWatching(right *Vnode, o watching) {
	right.machine.mu.Lock()
	e.absorbedTail = right.machine.tail
	right.machine.mu.Unlock()
	w, others := e.state.watch, right.Descriptor().Range
	own := kv.Range{Start: e.descriptor.Range.Start, End: others.Start}
	if w.last == 0 && o.last != 0 {
		w.graveless.Raise(e.state.clock)
		e.unrecorded = e.state.clock
	}
	if o.last == 0 && w.last != 0 {
		o.graveless.Raise(e.state.clock)
		e.absorbedTail.Floor.Raise(e.state.clock)
	}
	e.state.watch = watching{
		mode: max(w.mode, o.mode), last: max(w.last, o.last), graveless: w.graveless.Join(own, &o.graveless, others),
		oldest: earliest(w.oldest, o.oldest), newest: max(w.newest, o.newest), founded: max(w.founded, o.founded),
	}
}

func (e *evaluation) watch(o *op.Op) op.Result {
	if o.After > e.state.clock || e.state.watch.lostSince(o) {
		return op.Failed(errExpired)
	}
	if o.Version > max(e.state.clock, kv.Version(max(e.now, 0))+kv.Version(maxLift)) {
		return op.Failed(errFarAhead)
	}
	if o.Number > 0 && o.Version > max(e.state.clock, kv.Version(max(e.now, 0)+o.Number)) {
		return op.Failed(errAheadForReader)
	}
	w := &e.state.watch
	e.state.clock = max(e.tick(), o.Version)
	if w.last == 0 {
		w.graveless.Raise(e.state.clock)
		e.unrecorded = e.state.clock
	}
	w.mode, w.last = followed, e.state.clock
	return new(changesIn(o, e.descriptor.Range, &e.state)).Result()
}

// changesIn returns an answer with no change, for the part of o's range that is owned.
func changesIn(o *op.Op, owned kv.Range, s *state) op.Changes {
	c := op.Changes{Partition: owned.Start, Clock: s.clock, Generation: uint64(s.watch.founded)}
	if bytes.Compare(owned.End, o.End) < 0 {
		c.Resume = owned.End
	}
	return c
}

func (e *evaluation) unwatch(o *op.Op) {
	if w := &e.state.watch; w.last == o.Version {
		w.mode = min(w.mode, watchMode(o.Number))
	}
}

// noteChange gives the tail a copy of a change.
func (e *evaluation) noteChange(kind op.ChangeKind, key []byte, r *record) {
	if e.state.watch.mode != followed {
		e.unrecorded = e.state.clock
		return
	}
	both := slices.Concat(key, r.value)
	c := op.Change{Kind: kind, Record: r.public(both[:len(key):len(key)])}
	c.Value = both[len(key):]
	e.changes = append(e.changes, c)
}

// dig leaves the grave of a record. A put does not remove it, so it counts only while the key has no record.
func (e *evaluation) dig(key []byte, version kv.Version, why op.ChangeKind) {
	switch w := &e.state.watch; {
	case w.mode != unwatched:
		e.batch.Set(store.Tombstones.Key(key), codec.AppendUint([]byte{byte(why)}, uint64(version)))
		w.oldest, w.newest = earliest(w.oldest, version), max(w.newest, version)
	case w.last != 0:
		w.graveless.Raise(version)
	}
}

func decodeGrave(key, stored []byte) (op.Change, error) {
	r := codec.NewReader(stored)
	c := op.Change{Kind: op.ChangeKind(r.Byte()), Record: kv.Record{Key: key, Version: kv.Version(r.Uint())}}
	if r.Err() != nil || c.Kind != op.Deleted && c.Kind != op.Expired {
		return c, fmt.Errorf("a grave of %d bytes is damaged or of a newer format", len(stored))
	}
	return c, nil
}

// prune takes one step of a pass over the graves, which began in the epoch that Number
// gives. The result has a Resume until the pass is over.
func (e *evaluation) prune(o *op.Op) (result op.Result, _ error) {
	w, left := &e.state.watch, sweepStep
	err := e.batch.Ascend(store.Tombstones.Span(kv.Range{Start: o.Key, End: e.descriptor.Range.End}), func(key, stored []byte) (bool, error) {
		if left--; left < 0 {
			result.Resume = bytes.Clone(key[1:])
			return false, nil
		}
		grave, err := decodeGrave(nil, stored)
		if err == nil && grave.Version <= o.Version {
			e.batch.Delete(key)
			w.graveless.Raise(grave.Version)
		}
		return true, err
	})
	if result.Resume == nil && uint64(o.Number) == e.descriptor.Epoch {
		e.tell("forgot some deletes")
		if w.oldest = max(w.oldest, o.Version+1); w.oldest > w.newest {
			w.oldest, w.newest = 0, 0
		}
	}
	return result, err
}
