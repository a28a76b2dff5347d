// Package watch is the client's side of a watch.
//
// The watched keys are cut into spans, each with the version up to which its changes have
// been delivered. Hosts keep nothing for a watcher, so a split, a merge or a new leader only
// changes whom it asks. A span that its partition's tail has overtaken is scanned.
//
// A watch is ready when every span stands at one version, the cut. Versions are a serial
// order of all transactions, so the events up to there are a consistent state. A scan gives
// no earlier state than the latest, so after one the cut is chosen again.
package watch

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// The answers that wait for a slow caller are at most so many of any size, and small
	// ones of smallBytes in all. A Frugal watch has one, and a sixteenth of that.
	maxLarge                    = 4
	smallBytes, leastReplyBytes = 16 << 20, 2 << 10
	progressEvery               = 10 * time.Second
)

// Start says where a watch begins.
type Start struct {
	Contents bool
	Cursor   string
	// Frugal is for a host that watches on behalf of many.
	Frugal bool
}

// Send repeats an operation until it has an outcome.
type Send func(context.Context, op.Op) (op.Result, error)

// debt is what a span must be scanned for before it can follow a tail.
type debt uint8

const (
	nothing debt = iota
	changes
	// contents is every record, for a caller that has none, and everything the changes too.
	contents
	everything
)

type span struct {
	keys  kv.Range
	after kv.Version
	owed  debt
	// blurred is the clock at its last scan. A key's change up to there may follow some that are left out.
	blurred kv.Version
	// begun says that its partition has had this watch's Watch.
	begun bool
	// bulky says that its next change needs a large answer.
	bulky bool
	// partition is the first key of the one that it was last seen in.
	partition []byte
	request   *request
}

// request is an operation under way, for some neighbouring spans.
type request struct {
	op.Op
	cancel context.CancelFunc
	op.Changes
	err error
}

type watcher struct {
	send    Send
	yield   func(kv.Event) bool
	spans   []span
	cursors cursors

	answers chan *request
	running sync.WaitGroup
	// large is how many more large answers it may ask for, and lastLarge where the last began.
	large, smallBytes int
	lastLarge         []byte

	// A new watch of several partitions begins twice, the second time at one version, origin. For
	// a cursor gives a span its neighbours' version, and none records deletes from before its start.
	aligned bool
	origin  kv.Version
	// high is the latest clock seen. cut is zero unless it has been chosen and not reached.
	high, cut kv.Version
	ready     bool
	toldAt    time.Time
}

var errStopped = errors.New("the caller has stopped")

// Run yields the events of whole keys, until yield returns false or there is an error.
func Run(ctx context.Context, keys kv.Range, start Start, send Send, yield func(kv.Event) bool) error {
	if keys.Empty() {
		return kv.ErrInvalid.Withf("the range to watch is empty: give an end after its start")
	}
	w := &watcher{send: send, yield: yield, spans: []span{{keys: keys}}, cursors: newCursors(keys), answers: make(chan *request)}
	if w.large, w.smallBytes = maxLarge, smallBytes; start.Frugal {
		w.large, w.smallBytes = 1, smallBytes/16
	}
	var err error
	if start.Cursor != "" {
		w.spans, err = w.cursors.decode(start.Cursor)
		w.aligned = true
	} else if start.Contents {
		w.spans[0].owed = contents
	}
	ctx, cancel := context.WithCancel(ctx)
	defer w.running.Wait()
	defer cancel()
	for err == nil {
		if err = w.approachCut(); err != nil {
			break
		}
		w.ask(ctx)
		select {
		case r := <-w.answers:
			err = w.take(r)
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if errors.Is(err, errStopped) {
		return nil
	}
	return err
}

func (w *watcher) any(is func(*span) bool) bool {
	for i := range w.spans {
		if is(&w.spans[i]) {
			return true
		}
	}
	return false
}

func (w *watcher) approachCut() error {
	switch {
	case w.ready:
	case !w.aligned && len(w.spans) > 1 && !w.any(func(s *span) bool { return !s.begun }):
		w.aligned, w.origin = true, w.high
		for i := range w.spans {
			w.spans[i].begun, w.spans[i].after = false, w.origin
		}
	case w.any(func(s *span) bool { return !s.begun || s.owed != nothing }):
		w.cut = 0
	case w.cut == 0:
		// Above every mark, so that each partition must also resolve the locks that it has now.
		w.cut = w.high + 1
		for i := range w.spans {
			w.recall(w.spans[i].request)
		}
	case !w.any(func(s *span) bool { return s.after < w.cut }):
		w.ready, w.cut = true, 0
		return w.tell(kv.Event{Kind: kv.EventReady, Cursor: w.cursors.exact(w.spans)})
	}
	return nil
}

func (w *watcher) tell(event kv.Event) error {
	if w.toldAt = time.Now(); !w.yield(event) {
		return errStopped
	}
	return nil
}

// find returns the place of the span that has key, or of the end.
func (w *watcher) find(key []byte) int {
	i, _ := slices.BinarySearchFunc(w.spans, key, func(s span, key []byte) int {
		if bytes.Compare(s.keys.End, key) <= 0 {
			return -1
		}
		return 1
	})
	return i
}

// recall frees the spans of a request, whose answer then counts for nothing.
func (w *watcher) recall(r *request) {
	if r == nil {
		return
	}
	if r.cancel(); r.large() {
		w.large++
	}
	for i := w.find(r.Key); i < len(w.spans) && w.spans[i].request == r; i++ {
		w.spans[i].request = nil
	}
}

// ask makes a request for the spans that need one.
func (w *watcher) ask(ctx context.Context) {
	if w.any(func(s *span) bool { return !s.begun }) { // no cursor can be given before all have
		for i := range w.spans {
			if s := &w.spans[i]; !s.begun && s.request == nil {
				w.start(ctx, op.Op{Kind: op.Watch, Version: w.origin}, i, i+1)
			}
		}
		return
	}
	w.aligned = true
	// They go round, so that partitions which keep needing large answers starve no other.
	for n, first := 0, w.find(w.lastLarge)+1; n < len(w.spans); n++ {
		i := (first + n) % len(w.spans)
		switch s := &w.spans[i]; {
		case s.request != nil:
		case s.owed != nothing:
			w.start(ctx, op.Op{Kind: op.CatchUp, Condition: [...]op.Condition{contents: op.IfAbsent, everything: op.IfPresent}[s.owed]}, i, i+1)
		case i == 0 || !bytes.Equal(w.spans[i-1].partition, s.partition):
			w.follow(ctx, i)
		}
	}
}

// follow asks for the tail of a partition, if none of its spans is busy.
func (w *watcher) follow(ctx context.Context, from int) {
	o := op.Op{Kind: op.Follow, Version: w.cut, Number: int64(max(w.smallBytes/len(w.spans), leastReplyBytes))}
	to, behind := from, w.cut == 0
	for ; to < len(w.spans) && bytes.Equal(w.spans[to].partition, w.spans[from].partition); to++ {
		s := &w.spans[to]
		if s.request != nil || s.owed != nothing {
			return
		}
		if behind = behind || s.after < w.cut; s.bulky {
			o.Number = 0
		}
	}
	if behind {
		w.start(ctx, o, from, to)
	}
}

func (r *request) large() bool { return r.Kind != op.Watch && r.Number == 0 }

// start leaves a large request for later if there is no room for its answer.
func (w *watcher) start(ctx context.Context, o op.Op, from, to int) {
	r := &request{Op: o}
	if r.large() && w.large == 0 {
		return
	}
	if r.large() {
		w.large, w.lastLarge = w.large-1, w.spans[from].keys.Start
	}
	r.Key, r.End, r.After = w.spans[from].keys.Start, w.spans[to-1].keys.End, w.spans[from].after
	for i := from; i < to; i++ {
		w.spans[i].request, w.spans[i].bulky, r.After = r, false, min(r.After, w.spans[i].after)
	}
	if r.After == r.Version && r.Kind == op.Watch {
		r.After = 0 // the partition has not been there yet
	}
	if w.aligned {
		r.Context = codec.AppendUint(nil, w.cursors.founded)
	}
	ctx, r.cancel = context.WithCancel(ctx)
	w.running.Go(func() {
		r.Changes, r.err = w.perform(ctx, r.Op)
		select {
		case w.answers <- r:
		case <-ctx.Done():
		}
	})
}

// perform sends an operation, after the Watch that it may need.
func (w *watcher) perform(ctx context.Context, o op.Op) (op.Changes, error) {
	for {
		result, err := w.send(ctx, o)
		if err == nil {
			return op.ChangesOf(&result)
		}
		if errors.Is(err, op.ErrUnwatched) {
			_, err = w.send(ctx, op.Op{Kind: op.Watch, Key: o.Key, End: o.End, After: o.After, Version: o.Version, Context: o.Context})
		}
		if err != nil {
			return op.Changes{}, err
		}
	}
}
