package watch

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// These bound the answers that wait for a slow caller. At most maxLargeAnswers are of any size. The
	// others share smallAnswersBytes, but each may have leastAnswerBytes. A LowMemory watch has one
	// large answer, and a sixteenth of the bytes.
	maxLargeAnswers   = 4
	smallAnswersBytes = 16 << 20
	leastAnswerBytes  = 2 << 10

	// progressEvery is how long a watch may be silent before it yields a newer cursor.
	progressEvery = 10 * time.Second
)

// Start says where a watch begins.
type Start struct {
	// Contents makes the watch begin with the existing records.
	Contents bool
	// Cursor makes it resume an earlier watch, and overrides Contents.
	Cursor string
	// LowMemory is for a host that watches on behalf of many clients.
	LowMemory bool
}

// Send repeats an operation until it has an outcome.
type Send func(context.Context, op.Op) (op.Result, error)

// watcher is one running watch.
//
// The goal is to yield each key's changes in order and to miss none silently, while hosts keep nothing
// for a watcher. A host that kept a subscription would have to hand it over at each split, merge and
// change of leader, and would have to buffer for a slow caller or make writers wait. Here the position
// is the client's alone, so such an event only changes which host it asks.
//
// # Resolved timestamps
//
// The watched keys are cut into spans. The invariant is that the caller has been given every change to
// a span's keys up to the version span.after, or at least each key's state at that version. (A scan may
// leave out a key that has changed again since, and that later change is then marked Coalesced.) A Follow
// asks a partition for the changes above that version. The answer has the partition's resolved
// timestamp: no change at or below it is still to come. The watcher yields the changes, and moves the
// span up to the resolved timestamp.
//
// The partition's clock would not do in its place. A transaction across partitions is given its version
// at its anchor, and its write intents elsewhere become changes only later. So a change can appear
// below a partition's clock, and a watcher that had moved up to the clock would miss it. The resolved
// timestamp stays below every version that an open intent may still get.
//
// The watcher needs no lookup table. It asks for a range, the answer says where the partition ends,
// and the span is divided there. Each span moves at its own pace, which is why the changes of
// different keys can come out of order.
//
// # Starting
//
// A Watch makes a partition record its changes, and returns its clock, at which the span starts. If
// the keys prove to lie in several partitions, each gets a second Watch, which raises its clock to the
// highest of those clocks. All spans then start at that one version, the origin. This is for cursors,
// which encode the spans' versions so that another watch can resume. To stay short, a
// cursor may give a span the lower version of a neighbour, and a partition cannot resume from a
// version at which it did not yet record deletes.
//
// # Catching up
//
// A Follow is served from the partition's change buffer, which has only the latest changes. If a span
// has fallen behind that buffer, the watcher scans the span with CatchUps, which find each changed key's
// latest record or tombstone. Those events are marked Coalesced, as earlier changes may be left out. The
// initial contents are read the same way. Each page becomes a span of its own, at the resolved timestamp
// at which the page was read, and follows the change buffer from there.
//
// # Ready
//
// The ready event promises that the events so far add up to one consistent state. Versions are a serial
// order of all transactions, so that holds when all spans stand at the same version:
//
//  1. Once no span needs a scan, the watcher chooses readyAt, just above the highest clock it has seen.
//  2. It follows each partition up to readyAt, and leaves later changes for later. A partition whose
//     clock is lower answers op.ErrNeedsWatch, and a Watch then raises its clock, so that an idle
//     partition gets there too.
//  3. When all spans stand at readyAt, it yields the ready event.
//
// If a span falls behind the change buffer meanwhile, readyAt is given up and chosen again after the
// scan. A scan finds only the latest records, and so cannot stop at an earlier version.
//
// Only the goroutine of Run touches a watcher. Each request has a goroutine that waits for its answer.
type watcher struct {
	send  Send
	yield func(kv.Event) bool
	// spans are in order of key, and cover the watched keys without a gap.
	spans   []span
	cursors cursors

	answers chan *request
	running sync.WaitGroup
	// largeLeft is how many more large answers the watcher may ask for now.
	largeLeft int
	// lastLarge is the first key of the latest request for a large answer.
	lastLarge []byte
	// smallBytes is what the small answers share.
	smallBytes int

	// aligned says that the spans have their starting versions, and need no second Watch.
	aligned bool
	// origin is the version at which a new watch of several partitions starts, and otherwise zero.
	origin kv.Version
	// highestClock is the highest clock that any partition has reported.
	highestClock kv.Version
	// readyAt is zero unless it has been chosen and not yet reached.
	readyAt     kv.Version
	ready       bool
	lastEventAt time.Time
}

var errStopped = errors.New("the caller has stopped")

// Run yields the events of a range of whole keys, until yield returns false or there is an error.
func Run(ctx context.Context, keys kv.Range, start Start, send Send, yield func(kv.Event) bool) error {
	if keys.Empty() {
		return kv.ErrInvalid.Withf("the range to watch is empty: give an end after its start")
	}
	w := &watcher{
		send:       send,
		yield:      yield,
		spans:      []span{{keys: keys}},
		cursors:    newCursors(keys),
		answers:    make(chan *request),
		largeLeft:  maxLargeAnswers,
		smallBytes: smallAnswersBytes,
	}
	if start.LowMemory {
		w.largeLeft = 1
		w.smallBytes = smallAnswersBytes / 16
	}
	if start.Cursor != "" {
		spans, err := w.cursors.decode(start.Cursor)
		if err != nil {
			return err
		}
		w.spans = spans
		w.aligned = true
	} else if start.Contents {
		w.spans[0].scan = scanContents
	}
	if err := w.run(ctx); !errors.Is(err, errStopped) {
		return err
	}
	return nil
}

// run sends requests and handles their answers until there is an error.
func (w *watcher) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer w.running.Wait()
	defer cancel()
	for {
		if err := w.advanceToReady(); err != nil {
			return err
		}
		w.sendRequests(ctx)
		select {
		case r := <-w.answers:
			if err := w.handleAnswer(r); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// advanceToReady takes the next step towards the ready event, if the spans allow one.
func (w *watcher) advanceToReady() error {
	if w.ready {
		return nil
	}
	allBegun := !w.anySpan((*span).needsWatch)
	switch {
	case allBegun && !w.aligned && len(w.spans) > 1:
		w.restartAtOrigin()
	case !allBegun || w.anySpan((*span).needsScan):
		w.readyAt = 0
	case w.readyAt == 0:
		// This is above every resolved timestamp, so each partition must also resolve the write
		// intents that it has now.
		w.readyAt = w.highestClock + 1
		// The Follows under way would not return on reaching it.
		for i := range w.spans {
			w.release(w.spans[i].request)
		}
	case !w.anySpan(func(s *span) bool { return s.after < w.readyAt }):
		w.ready = true
		w.readyAt = 0
		return w.emit(kv.Event{Kind: kv.EventReady, Cursor: w.cursors.exact(w.spans)})
	}
	return nil
}

// restartAtOrigin makes all spans start at one version, and have a second Watch for it.
func (w *watcher) restartAtOrigin() {
	w.aligned = true
	w.origin = w.highestClock
	for i := range w.spans {
		w.spans[i].begun = false
		w.spans[i].after = w.origin
	}
}

// emit gives the caller an event.
func (w *watcher) emit(event kv.Event) error {
	w.lastEventAt = time.Now()
	if !w.yield(event) {
		return errStopped
	}
	return nil
}
