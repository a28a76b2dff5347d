package faults

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

var busyRange = kv.Prefix([]byte("m"))

// watchers changes the busy keys in every way, while some keep a view of them.
type watchers struct {
	all     []*watcher
	stop    context.CancelFunc
	running sync.WaitGroup

	mu sync.Mutex
	// written has the versions of each key's acknowledged puts.
	written map[string][]kv.Version
}

// watcher is one view. One that is not steady keeps stopping, and goes on from its cursor.
type watcher struct {
	steady bool
	rest   time.Duration

	mu     sync.Mutex
	view   map[string]string
	ready  bool
	cursor string
	// changes has each key's since the contents. All puts after since are owed.
	changes map[string][]kv.Event
	since   map[string]kv.Version
}

func (w *watchers) start(ctx context.Context, r *run, through []*client.Client) {
	w.written = map[string][]kv.Version{}
	r.Must(r.admin.SetSetting(r.Context(), "watch.keep-deletes", pick(r.random, "4s", "1h", "1h")))
	r.scatter(ctx, busyKeys)
	for _, c := range through {
		r.repeat(ctx, func(ctx context.Context, random *rand.Rand) error { return w.change(ctx, c.Schema("s"), random) })
	}
	life, stop := context.WithCancel(context.Background())
	r.T.Cleanup(stop)
	w.stop, w.all = stop, []*watcher{{steady: true}, {steady: true, rest: 30 * time.Millisecond}, {}, {rest: 10 * time.Millisecond}}
	for _, one := range w.all {
		s, random := r.Client(pick(r.random, nil, []client.Option{client.Thin()})...).Schema("s"), r.stream()
		w.running.Go(func() {
			sleepUpTo(random, time.Second)
			for life.Err() == nil && !r.T.Failed() {
				if err := one.watch(life, s, random); err != nil {
					r.T.Error(err)
				}
			}
		})
	}
}

func (w *watchers) change(ctx context.Context, s *client.Schema, random *rand.Rand) (err error) {
	key := func() []byte { return []byte(pick(random, busyKeys...) + pick(random, "", "a", "b")) }
	first, second, value := key(), key(), fmt.Append(nil, random.Uint64())
	var version kv.Version
	switch random.IntN(12) {
	case 0, 1:
		_, err = s.Delete(ctx, first)
	case 2:
		err = s.DeleteRange(ctx, kv.Range{Start: first, End: second})
	case 3:
		version, err = s.Put(ctx, first, value, client.TTL(time.Duration(1+random.IntN(500))*time.Millisecond))
	case 4, 5, 6, 7:
		var result kv.TxnResult
		if result, err = s.Txn(ctx, kv.Txn{Then: []kv.Op{pick(random, kv.Delete(second), kv.Put(second, value)), kv.Put(first, value)}}); err == nil {
			version = result.Results[1].Version
		}
	default:
		version, err = s.Put(ctx, first, value)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil && version != 0 {
		w.written[string(first)] = append(w.written[string(first)], version)
	}
	return err
}

func (w *watcher) watch(life context.Context, s *client.Schema, random *rand.Rand) error {
	ctx, cancel := context.WithCancel(life)
	defer cancel()
	if !w.steady {
		defer sleepUpTo(random, 2*time.Second)
		defer time.AfterFunc(time.Duration(random.Int64N(int64(2*time.Second))), cancel).Stop()
	}
	if w.cursor == "" {
		w.mu.Lock()
		w.view, w.changes, w.since, w.ready = map[string]string{}, map[string][]kv.Event{}, map[string]kv.Version{}, false
		w.mu.Unlock()
	}
	last := map[string]kv.Version{}
	for event, err := range s.Watch(ctx, busyRange, client.Contents(), client.FromCursor(w.cursor)) {
		key := string(event.Record.Key)
		switch {
		case errors.Is(err, kv.ErrCursorExpired):
			w.cursor = ""
			return nil
		case ctx.Err() != nil:
			return nil
		case err != nil:
			return err
		case event.IsChange() && event.Record.Version <= last[key]:
			return fmt.Errorf("a watcher got %+v after version %v", event, last[key])
		}
		last[key] = event.Record.Version
		w.take(event)
		time.Sleep(w.rest)
	}
	return errors.New("a watch has ended by itself")
}

func (w *watcher) take(event kv.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	key := string(event.Record.Key)
	if w.cursor, w.ready = event.Cursor, w.ready || event.Kind == kv.EventReady; !event.IsChange() {
		return
	}
	if delete(w.view, key); event.Kind == kv.EventPut {
		w.view[key] = fmt.Sprintf("%s@%v", event.Record.Value, event.Record.Version)
	}
	if !w.ready || w.since[key] == 0 {
		w.since[key] = event.Record.Version
	}
	w.changes[key] = append(w.changes[key], event)
}

func (w *watchers) finish(r *run) {
	defer w.running.Wait()
	defer w.stop()
	for i, one := range w.all {
		r.Eventually(func() error {
			want := map[string]string{}
			for record, err := range r.schema.Scan(r.Context(), busyRange) {
				r.Must(err)
				want[string(record.Key)] = fmt.Sprintf("%s@%v", record.Value, record.Version)
			}
			one.mu.Lock()
			defer one.mu.Unlock()
			if !one.ready || !maps.Equal(one.view, want) {
				return fmt.Errorf("watcher %d (ready: %v) has %v, and a scan %v", i, one.ready, one.view, want)
			}
			return nil
		})
	}
}

func (w *watchers) enough() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	puts := 0
	for _, versions := range w.written {
		puts += len(versions)
	}
	return puts >= 10
}

// check sees that a steady watcher has had each put, or a later change that says that it is coalesced.
func (w *watchers) check() error {
	for key, versions := range w.written {
		for _, version := range versions {
			for i, one := range w.all {
				changes := one.changes[key]
				at := slices.IndexFunc(changes, func(e kv.Event) bool { return e.Record.Version >= version })
				if one.steady && at >= 0 && version > one.since[key] && changes[at].Record.Version != version && !changes[at].Coalesced {
					return fmt.Errorf("watcher %d missed version %v of %s in silence, before %+v", i, version, key, changes[at])
				}
			}
		}
	}
	return nil
}
