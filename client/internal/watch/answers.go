package watch

import (
	"bytes"
	"errors"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

var eventKinds = [...]kv.EventKind{op.Stored: kv.EventPut, op.Deleted: kv.EventDelete, op.Expired: kv.EventExpire}

// handleAnswer delivers the changes in a request's answer, and moves the request's spans on.
func (w *watcher) handleAnswer(r *request) error {
	from := w.find(r.Key)
	if w.spans[from].request != r {
		return nil // The request has been released.
	}
	w.release(r)
	switch {
	case errors.Is(r.err, op.ErrBehindBuffer):
		w.fallBackToScan(from, r)
		return nil
	case errors.Is(r.err, op.ErrChangeTooLarge):
		w.spans[from].bulky = true
		return nil
	case r.err != nil:
		return r.err
	}
	to := w.divide(from, r)
	w.highestClock = max(w.highestClock, r.Clock)
	w.cursors.generation = max(w.cursors.generation, r.Generation)
	if w.readyAt != 0 {
		// No span may pass readyAt. The later changes are asked for again after the ready event.
		r.Resolved = min(r.Resolved, w.readyAt)
	}
	var err error
	switch r.Kind {
	case op.Watch:
		s := &w.spans[from]
		s.begun = true
		if s.after == 0 {
			s.after = r.Clock
		}
	case op.CatchUp:
		err = w.deliverPage(&w.spans[from], r)
	default:
		err = w.deliverChanges(w.spans[from:to], r)
	}
	if err != nil {
		return err
	}
	from = w.extendPartitionLeft(from)
	w.join(from, to)
	if w.ready && time.Since(w.lastEventAt) >= progressEvery {
		return w.emit(kv.Event{Kind: kv.EventProgress, Cursor: w.cursors.exact(w.spans)})
	}
	return nil
}

// fallBackToScan handles a Follow that began before the change buffer does. Only the spans that are
// furthest behind need a scan: the others may still be within the buffer.
func (w *watcher) fallBackToScan(from int, r *request) {
	to := w.find(r.End)
	for i := from; i < to; i++ {
		if w.spans[i].after == r.After {
			w.spans[i].scan = scanChanges
		}
	}
}

func eventOf(c *op.Change) kv.Event {
	event := kv.Event{Kind: eventKinds[c.Kind], Record: c.Record}
	if c.Kind != op.Stored {
		event.Record.Value = nil
	}
	return event
}

// deliverPage delivers the answer to a CatchUp, which covers exactly the span s.
//
// A page is in order of key and not of version, so the span moves only with the page's last event.
// The cursors of the earlier events lead to the whole page again.
func (w *watcher) deliverPage(s *span, r *request) error {
	skipsChanges := s.scan != scanContents
	if skipsChanges {
		s.beforeScan = s.resumeFrom()
		s.coalescedUpTo = r.Clock
	}
	finishScan := func() {
		s.scan = noScan
		s.after = r.Resolved
	}
	var cursor string
	for i := range r.List {
		last := i == len(r.List)-1
		if last {
			finishScan()
		}
		if i == 0 || last {
			cursor = w.cursors.recent(w.spans)
		}
		event := eventOf(&r.List[i])
		event.Coalesced = skipsChanges && event.Record.Version > r.After
		event.Cursor = cursor
		if err := w.emit(event); err != nil {
			return err
		}
	}
	finishScan() // The page may have been empty.
	return nil
}

// deliverChanges delivers the answer to a Follow, which covers exactly spans.
func (w *watcher) deliverChanges(spans []span, r *request) error {
	advance := func(version kv.Version) {
		for i := range spans {
			spans[i].after = max(spans[i].after, version)
		}
	}
	for i := range r.List {
		change := &r.List[i]
		s := spanOf(spans, change.Key)
		// The Follow began at the lowest of the spans' versions, so this span may have had the change.
		if change.Version <= s.after || change.Version > r.Resolved {
			continue
		}
		// The event's cursor must not pass the next change. That can have the same version, as all
		// changes of a transaction do.
		if i == len(r.List)-1 {
			advance(r.Resolved)
		} else {
			advance(min(r.List[i+1].Version-1, r.Resolved))
		}
		event := eventOf(change)
		event.Coalesced = change.Version <= s.coalescedUpTo
		event.Cursor = w.cursors.recent(w.spans)
		if err := w.emit(event); err != nil {
			return err
		}
	}
	advance(r.Resolved)
	return nil
}

// spanOf returns the span that has key, which lacks the schema's prefix.
func spanOf(spans []span, key []byte) *span {
	i := 0
	for i+1 < len(spans) && bytes.Compare(spans[i+1].keys.Start[op.PrefixBytes:], key) <= 0 {
		i++
	}
	return &spans[i]
}
