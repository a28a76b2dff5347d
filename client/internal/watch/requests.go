package watch

import (
	"bytes"
	"context"
	"errors"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
)

// request is an operation under way, for some neighbouring spans.
type request struct {
	op.Op
	cancel context.CancelFunc
	// Changes and err are the answer. They are set before the request is sent to watcher.answers.
	op.Changes
	err error
}

// large reports whether the answer may be a full page, with a change of any size.
func (r *request) large() bool { return r.Kind != op.Watch && r.Number == 0 }

// sendRequests starts a request for the spans that need one.
func (w *watcher) sendRequests(ctx context.Context) {
	// Every event has a cursor, which needs every span's version. So the Watches come before all else.
	if w.anySpan((*span).needsWatch) {
		for i := range w.spans {
			if s := &w.spans[i]; s.needsWatch() && s.request == nil {
				w.start(ctx, op.Op{Kind: op.Watch, Version: w.origin}, i, i+1)
			}
		}
		return
	}
	w.aligned = true
	// Large answers are given out round robin, so that partitions which keep needing them starve no other.
	first := w.find(w.lastLarge) + 1
	for n := range len(w.spans) {
		i := (first + n) % len(w.spans)
		switch s := &w.spans[i]; {
		case s.request != nil:
		case s.needsScan():
			w.start(ctx, op.Op{Kind: op.CatchUp, Condition: s.scan.condition()}, i, i+1)
		case w.firstOfPartition(i):
			w.follow(ctx, i)
		}
	}
}

func (w *watcher) firstOfPartition(i int) bool {
	return i == 0 || !bytes.Equal(w.spans[i-1].partition, w.spans[i].partition)
}

// follow starts one Follow for all spans of the partition whose first span is w.spans[from]. It does
// nothing while any of those spans has a request or needs a scan, or if all are waiting at readyAt.
func (w *watcher) follow(ctx context.Context, from int) {
	answerBytes := max(w.smallBytes/len(w.spans), leastAnswerBytes)
	o := op.Op{Kind: op.Follow, Version: w.readyAt, Number: int64(answerBytes)}
	wanted := w.readyAt == 0
	to := from
	for ; to < len(w.spans) && bytes.Equal(w.spans[to].partition, w.spans[from].partition); to++ {
		s := &w.spans[to]
		if s.request != nil || s.needsScan() {
			return
		}
		if s.after < w.readyAt {
			wanted = true
		}
		if s.bulky {
			o.Number = 0 // asks for a large answer
		}
	}
	if wanted {
		w.start(ctx, o, from, to)
	}
}

// start sends an operation for w.spans[from:to], from the lowest of their versions. If the answer
// would be large and there is no room for it, start does nothing, and a later call tries again.
func (w *watcher) start(ctx context.Context, o op.Op, from, to int) {
	r := &request{Op: o}
	if r.large() {
		if w.largeLeft == 0 {
			return
		}
		w.largeLeft--
		w.lastLarge = w.spans[from].keys.Start
	}
	r.Key = w.spans[from].keys.Start
	r.End = w.spans[to-1].keys.End
	r.After = w.spans[from].after
	for i := from; i < to; i++ {
		w.spans[i].request = r
		w.spans[i].bulky = false
		r.After = min(r.After, w.spans[i].after)
	}
	if r.Kind == op.Watch && r.After == r.Version {
		// This Watch is to raise the partition's clock to the origin. The partition would take an After
		// above its clock for a sign that it has lost writes.
		r.After = 0
	}
	if w.aligned {
		r.Context = codec.AppendUint(nil, w.cursors.generation)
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

// perform sends an operation. If the partition asks for a Watch first, because it does not record its
// changes or its clock is behind, perform sends that Watch and then the operation again.
func (w *watcher) perform(ctx context.Context, o op.Op) (op.Changes, error) {
	for {
		result, err := w.send(ctx, o)
		if err == nil {
			return op.ChangesOf(&result)
		}
		if !errors.Is(err, op.ErrNeedsWatch) {
			return op.Changes{}, err
		}
		watch := op.Op{Kind: op.Watch, Key: o.Key, End: o.End, After: o.After, Version: o.Version, Context: o.Context}
		if _, err := w.send(ctx, watch); err != nil {
			return op.Changes{}, err
		}
	}
}

// release ends a request, which may be nil, and frees its spans for another. If the request's answer
// still arrives, it is ignored.
func (w *watcher) release(r *request) {
	if r == nil {
		return
	}
	r.cancel()
	if r.large() {
		w.largeLeft++
	}
	for i := w.find(r.Key); i < len(w.spans) && w.spans[i].request == r; i++ {
		w.spans[i].request = nil
	}
}
