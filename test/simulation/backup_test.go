package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// backupRun takes a backup as the client does, with one request at a time: it watches the schema with
// its contents, and brings every key to one version. client/internal/watch explains the steps.
type backupRun struct {
	*clients
	backup
	// spans are in order, and cover the schema.
	spans        []span
	highestClock kv.Version
	done         func()
}

// span is some keys, whose changes the backup has up to the version after.
type span struct {
	keys  kv.Range
	after kv.Version
	needs need
}

// need is the request that a span needs next. A backup makes all requests of one need before any of the next.
type need int

const (
	needsWatch need = iota
	needsContents
	needsCatchUp
	needsFollow
)

func (c *client) takeBackup(done func()) {
	run := &backupRun{clients: c.clients, spans: []span{{keys: c.schema.Keys()}}, done: done}
	run.called = c.history.tick()
	run.next()
}

func (b *backupRun) next() {
	first := slices.MinFunc(b.spans, func(x, y span) int { return cmp.Compare(x.needs, y.needs) }).needs
	if first != needsFollow {
		b.version = 0
		b.request(slices.IndexFunc(b.spans, func(s span) bool { return s.needs == first }))
		return
	}
	if b.version == 0 {
		b.version = b.highestClock + 1
	}
	if behind := slices.IndexFunc(b.spans, func(s span) bool { return s.after < b.version }); behind >= 0 {
		b.request(behind)
		return
	}
	b.history.backups = append(b.history.backups, b.backup)
	b.note("a backup has finished", func() string { return fmt.Sprintf("%+v", b.backup) })
	b.done()
}

func (b *backupRun) request(i int) {
	s := b.spans[i]
	o := op.Op{Kind: op.CatchUp, Key: s.keys.Start, End: s.keys.End, After: s.after}
	switch s.needs {
	case needsWatch:
		o.Kind = op.Watch
	case needsContents:
		o.Condition = op.IfAbsent
	case needsCatchUp:
	case needsFollow:
		o.Kind = op.Follow
		o.Version = b.version
	}
	again := func(op.Result, bool) { b.after(b.between(0, 20*time.Millisecond), b.next) }
	b.send(o, func(result op.Result, _ bool) {
		switch {
		case result.Err == nil:
			b.take(i, &result)
		case result.Err.Is(op.ErrNeedsWatch):
			b.send(op.Op{Kind: op.Watch, Key: o.Key, End: o.End, After: o.After, Version: o.Version}, again)
			return
		case result.Err.Is(op.ErrBehindBuffer):
			b.spans[i].needs = needsCatchUp
		default:
			b.failf("a backup fails: %v", result.Err)
		}
		again(result, false)
	})
}

// take applies the answer for a span, which may cover only the span's first keys.
func (b *backupRun) take(i int, result *op.Result) {
	answer, err := op.ChangesOf(result)
	b.must(err)
	b.highestClock = max(b.highestClock, answer.Clock)
	if len(answer.Resume) > 0 {
		rest := b.spans[i]
		rest.keys.Start = answer.Resume
		b.spans[i].keys.End = answer.Resume
		b.spans = slices.Insert(b.spans, i+1, rest)
	}
	s := &b.spans[i]
	if s.needs == needsWatch {
		s.after = answer.Clock
		s.needs = needsContents
		return
	}
	reached := answer.Resolved
	if s.needs == needsFollow {
		reached = min(reached, b.version)
	}
	for _, change := range answer.List {
		if change.Version > reached {
			continue
		}
		if change.Kind != op.Stored {
			change.Value = []byte("0")
		}
		b.must(b.holds.set(change.Record))
	}
	s.after = max(s.after, reached)
	s.needs = needsFollow
}
