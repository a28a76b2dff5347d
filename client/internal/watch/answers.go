package watch

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

var eventKinds = [...]kv.EventKind{op.Stored: kv.EventPut, op.Deleted: kv.EventDelete, op.Expired: kv.EventExpire}

// take delivers an answer, and moves its spans on.
func (w *watcher) take(r *request) error {
	from := w.find(r.Key)
	if w.spans[from].request != r {
		return nil
	}
	w.recall(r)
	if errors.Is(r.err, op.ErrOvertaken) {
		to := w.find(r.End)
		for i := from; i < to; i++ {
			// Those that are further on may still be within the tail.
			if w.spans[i].after == r.After {
				w.spans[i].owed = changes
			}
		}
		return nil
	}
	if errors.Is(r.err, op.ErrBulky) {
		w.spans[from].bulky = true
		return nil
	}
	if r.err != nil {
		return r.err
	}
	to := w.divide(from, r)
	w.high, w.cursors.founded = max(w.high, r.Clock), max(w.cursors.founded, r.Generation)
	if w.cut != 0 {
		r.Resolved = min(r.Resolved, w.cut)
	}
	var err error
	switch r.Kind {
	case op.Watch:
		if s := &w.spans[from]; s.after == 0 {
			s.after = r.Clock
		}
		w.spans[from].begun = true
	case op.CatchUp:
		err = w.deliverPage(&w.spans[from], r)
	default:
		err = w.deliverTail(w.spans[from:to], r)
	}
	w.unite(from, to)
	if err == nil && w.ready && time.Since(w.toldAt) >= progressEvery {
		err = w.tell(kv.Event{Kind: kv.EventProgress, Cursor: w.cursors.exact(w.spans)})
	}
	return err
}

// divide ends a span where an answer does, and returns the end of the spans that it covers.
func (w *watcher) divide(from int, r *request) (to int) {
	end := r.End
	if len(r.Resume) > 0 {
		end = bytes.Clone(r.Resume)
	}
	if to = w.find(end); to < len(w.spans) && !bytes.Equal(w.spans[to].keys.Start, end) {
		w.spans = slices.Insert(w.spans, to, w.spans[to])
		w.spans[to].keys.End, w.spans[to+1].keys.Start = end, end
		to++
	}
	partition := bytes.Clone(r.Partition)
	for i := from; i < to; i++ {
		w.spans[i].partition = partition
	}
	// After a page the rest is most likely in the same partition, and otherwise in the next.
	if r.Kind != op.CatchUp {
		partition = end
	}
	for i := to; i < w.find(r.End); i++ {
		w.spans[i].partition = partition
	}
	return to
}

// unite lets one request serve a partition that has been merged, and joins spans that are alike.
func (w *watcher) unite(from, to int) {
	partition := w.spans[from].partition
	for ; from > 0 && bytes.Compare(w.spans[from-1].keys.Start, partition) >= 0 || from == 1 && bytes.Compare(w.spans[0].keys.End, partition) > 0; from-- {
		left := &w.spans[from-1]
		if left.partition = partition; left.request != nil && left.request.Kind == op.Follow {
			w.recall(left.request)
		}
	}
	for i := to - 1; i > from; i-- {
		if a, b := &w.spans[i-1], &w.spans[i]; a.after == b.after && a.owed == b.owed && a.begun == b.begun && a.request == nil && b.request == nil {
			a.keys.End, a.blurred = b.keys.End, max(a.blurred, b.blurred)
			w.spans = slices.Delete(w.spans, i, i+1)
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

func (w *watcher) deliverPage(s *span, r *request) error {
	owed, cursor := s.owed, ""
	if owed != contents {
		s.blurred = r.Clock
	}
	for i := range r.List {
		event := eventOf(&r.List[i])
		event.Coalesced = owed != contents && event.Record.Version > r.After
		if i == len(r.List)-1 {
			s.owed, s.after, cursor = nothing, r.Resolved, ""
		}
		if cursor == "" {
			cursor = w.cursors.recent(w.spans)
		}
		event.Cursor = cursor
		if err := w.tell(event); err != nil {
			return err
		}
	}
	s.owed, s.after = nothing, r.Resolved
	return nil
}

func (w *watcher) deliverTail(spans []span, r *request) error {
	advance := func(version kv.Version) {
		for i := range spans {
			spans[i].after = max(spans[i].after, version)
		}
	}
	for i := range r.List {
		c, at := &r.List[i], 0
		for len(spans) > at+1 && bytes.Compare(spans[at+1].keys.Start[op.PrefixBytes:], c.Key) <= 0 {
			at++
		}
		if c.Version <= spans[at].after || c.Version > r.Resolved {
			continue
		}
		if i == len(r.List)-1 {
			advance(r.Resolved)
		} else {
			advance(min(r.List[i+1].Version-1, r.Resolved))
		}
		event := eventOf(c)
		event.Coalesced, event.Cursor = c.Version <= spans[at].blurred, w.cursors.recent(w.spans)
		if err := w.tell(event); err != nil {
			return err
		}
	}
	advance(r.Resolved)
	return nil
}
