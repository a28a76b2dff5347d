package vnode

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/tail"
)

// A watcher's calls are served outside the group's turns, from what has been applied. That
// needs no proof of leadership: a replica that is behind only gives an earlier mark.

const (
	// followWait is how long a call waits for a change. After a commit that had none
	// for it, it rests for followRest.
	followWait = 5 * time.Second
	followRest = 5 * time.Millisecond
	// unfollowAfter is how long a partition keeps a tail for nobody.
	unfollowAfter = 2 * time.Minute
	tailBytes     = 64 << 20
)

// staleAfter is how far a watched partition's clock may fall behind the time, and its
// watchers' cursors with it.
func staleAfter(s lut.Settings) time.Duration {
	return min(max(s.KeepDeletes/4, followWait), 30*time.Second)
}

// glance is a partition at one moment, as a watcher's call needs it.
type glance struct {
	op.Changes
	// keys is the part of the call's range that it owns.
	keys  kv.Range
	watch watching
	tail  tail.Tail
	// changed is closed at the next commit.
	changed  <-chan struct{}
	snapshot *store.Snapshot
}

func (v *Vnode) glance(o *op.Op) (g glance, _ *kv.Error) {
	m := v.machine
	m.mu.Lock()
	defer m.mu.Unlock()
	d, s := m.Descriptor(), &m.state
	if refusal := refuse(o, d, s); refusal != nil {
		return g, refusal
	}
	if m.changed == nil {
		m.changed = make(chan struct{})
	}
	g = glance{Changes: changesIn(o, d.Range, s), keys: o.Range().Intersect(d.Range), watch: s.watch, tail: m.tail, changed: m.changed}
	g.Resolved, m.followedAt = m.locks.Mark(g.keys, s.clock), time.Now()
	if s.watch.lostSince(o) {
		return g, errExpired
	}
	if s.watch.mode != followed || max(o.After, o.Version) > s.clock {
		return g, op.ErrUnwatched
	}
	// A scan must end where the tail can go on.
	if o.Kind == op.CatchUp && g.Resolved >= max(o.After, g.tail.Floor.Over(g.keys)) {
		g.snapshot = m.engine.Snapshot()
	}
	return g, nil
}

// follow serves a Follow or a CatchUp.
func (v *Vnode) follow(ctx context.Context, call replication.Call) {
	o, set, limit := *call.Op(), v.machine.set, time.NewTimer(followWait)
	defer limit.Stop()
	for first, late := true, false; ; first = false {
		g, failure := v.glance(&o)
		// A replica stops leading before its records are destroyed.
		if v.Leader() != set.self {
			failure = op.ErrMisrouted
		}
		done := failure != nil
		switch {
		case done:
		case g.snapshot != nil:
			failure, done = v.catchUp(&o, &g), true
		case o.Kind == op.CatchUp:
			failure, done = errStillLocked, late
		case first && g.Clock < kv.Version(max(set.scheduler.Now().Add(-staleAfter(set.feed.Table().Settings)).UnixNano(), 0)):
			failure, done = op.ErrUnwatched, true
		default:
			failure = g.fromTail(&o)
			done = failure != nil || late || len(g.List) > 0 || g.Resume != nil || o.Version != 0 && g.Resolved >= o.Version
		}
		if g.snapshot != nil {
			g.snapshot.Close()
		}
		if done && failure != nil {
			call.Finish(op.Failed(failure))
			return
		}
		if done {
			call.Finish(g.Result())
			return
		}
		if !first {
			pace.Sleep(ctx, followRest)
		}
		select {
		case <-g.changed:
		case <-limit.C:
			late = true
		case <-ctx.Done():
			late = true
		}
	}
}

// fromTail finds the changes, and moves o past what it has looked at.
func (g *glance) fromTail(o *op.Op) (failure *kv.Error) {
	g.List, g.Resolved, failure = g.tail.Since(g.keys, o.After, g.Resolved, int(min(max(o.Number, 0), op.MaxPageBytes)))
	o.After = max(o.After, g.Resolved)
	return failure
}

func (v *Vnode) catchUp(o *op.Op, g *glance) *kv.Error {
	if o.Condition != op.IfAbsent && o.After < g.watch.graveless.Over(g.keys) {
		return errExpired
	}
	if o.Condition == op.Always {
		v.machine.set.log.Debug("a watcher caught up by a scan")
	}
	if err := g.fromSnapshot(o); v.machine.set.fault(err) != nil {
		return kv.ErrUnavailable.Withf("the host's disk has failed")
	}
	return nil
}

// fromSnapshot finds one page of each key's last change. One beyond the mark is left to the tail.
func (g *glance) fromSnapshot(o *op.Op) error {
	visited, size := 0, 0
	full := func(key []byte) bool {
		if visited++; visited < op.MaxPageRecords/2 && size < op.MaxPageBytes {
			return false
		}
		g.Resume = bytes.Clone(key)
		g.keys.End = g.Resume
		return true
	}
	var graves []op.Change
	span := store.Tombstones.Span(g.keys)
	if o.Condition == op.IfAbsent {
		span.End = span.Start
	}
	err := g.snapshot.Ascend(span, func(key, stored []byte) (bool, error) {
		if full(key[1:]) {
			return false, nil
		}
		grave, err := decodeGrave(userKey(key[1:]), stored)
		if grave.Version > o.After && grave.Version <= g.Resolved {
			grave.Key, size = bytes.Clone(grave.Key), size+len(key)
			graves = append(graves, grave)
		}
		return true, err
	})
	if err != nil {
		return err
	}
	visited, size = 0, 0
	passed := true
	err = g.snapshot.Ascend(store.Records.Span(g.keys), func(whole, stored []byte) (bool, error) {
		key := userKey(whole[1:])
		at, buried := slices.BinarySearchFunc(graves, key, func(c op.Change, key []byte) int { return bytes.Compare(c.Key, key) })
		if g.List, graves = append(g.List, graves[:at]...), graves[at:]; full(whole[1:]) {
			passed = false
			return false, nil
		}
		if buried {
			graves = graves[1:]
		}
		r, err := decodeRecord(stored)
		if (r.version > o.After || o.Condition != op.Always) && r.version <= g.Resolved {
			r.value, size = bytes.Clone(r.value), size+len(key)+len(r.value)
			g.List = append(g.List, op.Change{Record: r.public(bytes.Clone(key))})
		}
		return true, err
	})
	if passed {
		g.List = append(g.List, graves...)
	}
	return err
}

// doWatchChores has a partition record less once nobody watches it, and forget old deletes.
func (s *Set) doWatchChores(ctx context.Context, v *Vnode, w *watching) {
	settings, d := s.feed.Table().Settings, v.Descriptor()
	v.machine.mu.Lock()
	idle := time.Since(v.machine.followedAt)
	v.machine.mu.Unlock()
	if w.mode == followed && idle > unfollowAfter || w.mode == resumable && idle > unfollowAfter+settings.KeepDeletes {
		chore(ctx, func(ctx context.Context) {
			v.do(ctx, op.Op{Kind: op.Unwatch, Key: d.Range.Start, Version: w.last, Number: int64(w.mode - 1)})
		})
	}
	// A pass waits until it can take a quarter of the graves.
	upTo := s.scheduler.Now().Add(-settings.KeepDeletes - staleAfter(settings))
	if w.oldest != 0 && int64(w.oldest) < upTo.Add(-settings.KeepDeletes/4).UnixNano() && time.Now().After(v.chores.nextPrune) {
		v.chores.nextPrune = chore(ctx, func(ctx context.Context) {
			for from := d.Range.Start; len(from) > 0; {
				from = v.do(ctx, op.Op{Kind: op.CollectTombstones, Key: from, Version: kv.Version(upTo.UnixNano()), Number: int64(d.Epoch)}).Resume
			}
		})
	}
}

// tidyTail is every replica's chore. A follower cannot tell whether anyone watches, and so takes it that they do.
func (v *Vnode) tidyTail(leads bool) {
	m := v.machine
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.tail.Prune(m.Descriptor().Range); !leads && m.state.watch.mode != unwatched {
		m.followedAt = time.Now()
	}
}

// wakeWatchers must be called with mu held.
func (m *machine) wakeWatchers() {
	if m.changed != nil {
		close(m.changed)
		m.changed = nil
	}
}

// tailPoolBytes follows a small cache, which is the sign of a host with little memory. It always
// has room for the largest transaction.
func tailPoolBytes(cacheBytes int64) int {
	return int(min(max(cacheBytes/2, kv.MaxTxnBytes+4<<20), tailBytes))
}
