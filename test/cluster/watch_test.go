package cluster_test

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

// watching is a watch that goes on only when the test asks for an event.
type watching struct {
	c      *cluster.Cluster
	next   func() (kv.Event, error, bool)
	stop   func()
	cursor string
}

func watch(c *cluster.Cluster, s *client.Schema, r kv.Range, opts ...client.WatchOption) *watching {
	w := &watching{c: c}
	w.next, w.stop = iter.Pull2(s.Watch(c.Within(24*time.Hour), r, opts...))
	c.T.Cleanup(w.stop)
	return w
}

func (w *watching) event() kv.Event {
	w.c.T.Helper()
	for start := time.Now(); time.Since(start) < time.Minute; {
		event, err, _ := w.next()
		if w.c.Must(err); event.Kind != kv.EventProgress {
			w.cursor = event.Cursor
			return event
		}
	}
	w.c.T.Fatal("no event came")
	return kv.Event{}
}

// want takes events such as "put k v", in any order. "~" marks one that is coalesced.
func (w *watching) want(events ...string) {
	w.c.T.Helper()
	var got []string
	for range events {
		e := w.event()
		got = append(got, strings.TrimSpace(fmt.Sprintf("%s%s %s %s", map[bool]string{true: "~"}[e.Coalesced], e.Kind, e.Record.Key, e.Record.Value)))
	}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(events))) {
		w.c.T.Fatalf("the events are %q, want %q", got, events)
	}
}

func (w *watching) wantEnd(want error) {
	w.c.T.Helper()
	for range 100 {
		if event, err, _ := w.next(); err != nil || event.Kind != kv.EventProgress {
			wantError(w.c, err, want)
			return
		}
	}
	w.c.T.Fatal("the watch goes on")
}

func remove(c *cluster.Cluster, s *client.Schema, key string) {
	c.T.Helper()
	_, err := s.Delete(c.Context(), []byte(key))
	c.Must(err)
}

func TestAWatchTellsEveryKindOfChange(t *testing.T) {
	eachLayout(t, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		put(c, s, "a", "before")
		put(c, s, "z", "outside")
		w, one := watch(c, s, kv.Range{End: []byte("f")}, client.Contents()), watch(c, s, kv.Only(keyB))
		w.want("put a before")
		w.want("ready")
		one.want("ready")
		put(c, s, "z", "still outside")
		put(c, s, "b1", "brief", client.TTL(time.Second))
		w.want("put b1 brief")
		start := time.Now()
		if w.want("expire b1"); time.Since(start) > 3*time.Second {
			c.T.Errorf("an expiry that nobody reads was told after %v", time.Since(start))
		}
		transact(c, s, kv.Delete(keyA), kv.Incr(keyB, 1), kv.Incr(keyB, 1), kv.Put(keyE, nil), kv.Delete([]byte("c")))
		w.want("delete a", "put b 2", "put e")
		c.Must(s.DeleteRange(c.Context(), kv.Range{}))
		w.want("delete b", "delete e")
		one.want("put b 2")
		one.want("delete b")
	})
}

func TestAWatchHasEveryChangeThroughSplitsMergesMovesAndFailover(t *testing.T) {
	byHand(t, 4, whole, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		w := watch(c, s, kv.Range{})
		w.want("ready")
		for i, upset := range []func() error{
			func() error { return s.Split(c.Context(), keyB) },
			func() error { return s.Move(c.Context(), keyB, c.Leader(s, "b").ID(), outsider(c, s, "b")) },
			func() error { return s.Merge(c.Context(), keyB) },
			func() error { c.Leader(s, "b").PowerOff(); return nil },
		} {
			for n := range 6 {
				if n == 3 {
					c.Must(upset())
				}
				value := fmt.Sprint(i, "-", n)
				transact(c, s, kv.Put(keyA, []byte(value)), kv.Put(keyE, []byte(value)))
				w.want("put a "+value, "put e "+value)
			}
		}
	})
}

func TestACursorResumesUntilDeletesAreForgotten(t *testing.T) {
	eachLayout(t, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		set(c, admin, "watch.keep-deletes=10m")
		put(c, s, "a", "unchanged")
		put(c, s, "b", "doomed")
		w := watch(c, s, kv.Range{})
		w.want("ready")
		w.stop()
		put(c, s, "e", "first")
		remove(c, s, "b")
		put(c, s, "e", "second")
		soon := watch(c, s, kv.Range{}, client.FromCursor(w.cursor))
		soon.want("put e first", "delete b", "put e second")
		soon.stop()

		time.Sleep(9 * time.Minute)
		restart(c.Machines...)
		later := watch(c, s, kv.Range{}, client.FromCursor(w.cursor))
		later.want("~delete b", "~put e second")
		later.want("ready")
		later.stop()
		watch(c, s, kv.Prefix(keyB), client.FromCursor(w.cursor)).wantEnd(kv.ErrInvalid)

		time.Sleep(5 * time.Minute)
		watch(c, s, kv.Range{}, client.FromCursor(later.cursor)).want("ready")
		late := watch(c, s, kv.Range{}, client.FromCursor(w.cursor))
		var err error
		for event := (kv.Event{}); err == nil && event.Kind != kv.EventReady; {
			event, err, _ = late.next()
		}
		wantError(c, err, kv.ErrCursorExpired)
	})
}

func TestACursorIsRefusedForDeletesThatNobodyRecorded(t *testing.T) {
	byHand(t, 3, whole, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		set(c, admin, "watch.keep-deletes=1m")
		put(c, s, "a", "v")
		w := watch(c, s, kv.Range{})
		w.want("ready")
		w.stop()
		time.Sleep(10 * time.Minute)
		remove(c, s, "a")
		watch(c, s, kv.Range{}, client.FromCursor(w.cursor)).wantEnd(kv.ErrCursorExpired)
	})
}

func TestAQuietWatchKeepsItsCursorFresh(t *testing.T) {
	byHand(t, 3, scattered, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		set(c, admin, "watch.keep-deletes=1m")
		ctx, cursor := c.Within(10*time.Minute), ""
		put(c, s, "a", "v")
		for event, err := range s.Watch(ctx, kv.Range{}) {
			if err != nil {
				wantError(c, err, context.DeadlineExceeded)
			} else if cursor = event.Cursor; event.Kind == kv.EventReady {
				remove(c, s, "a")
			}
		}
		restart(c.Machines...)
		watch(c, s, kv.Range{}, client.FromCursor(cursor)).want("ready")
	})
}

func TestASlowWatcherGetsTheLatestAndIsToldSo(t *testing.T) {
	byHand(t, 1, scattered, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		put(c, s, "a1", "doomed")
		w := watch(c, s, kv.Range{}, client.LowMemory())
		w.want("ready")
		for i := range 80 { // more than a host keeps
			put(c, s, "a2", fmt.Sprint(i)+strings.Repeat(" ", 1<<20))
		}
		remove(c, s, "a1")
		w.want("~delete a1", "~put a2 79")
		put(c, s, "a2", "large"+strings.Repeat(" ", kv.MaxValueBytes-5))
		put(c, s, "a2", "small")
		w.want("put a2 large")
		w.want("put a2 small")
	})
}

func TestContentsResumeFromAnyEvent(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s", Partitions: 40}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		var ops []kv.Op
		for i := range 120 {
			ops = append(ops, kv.Put([]byte{byte(2 * i)}, nil))
		}
		transact(c, s, ops...)
		for _, taken := range []int{1, 60, 119} {
			w, seen := watch(c, s, kv.Range{}, client.Contents()), map[string]bool{}
			for range taken {
				seen[string(w.event().Record.Key)] = true
			}
			w.stop()
			w = watch(c, s, kv.Range{}, client.FromCursor(w.cursor))
			for event := w.event(); event.IsChange(); event = w.event() {
				seen[string(event.Record.Key)] = true
			}
			if w.stop(); len(seen) != len(ops) {
				c.T.Errorf("a watch that stopped after %d events has %d keys in the end", taken, len(seen))
			}
		}
	})
}

func TestAWatchEndsWithItsSchema(t *testing.T) {
	byHand(t, 3, scattered, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		w := watch(c, s, kv.Range{})
		w.want("ready")
		c.Must(admin.DropSchema(c.Context(), "s"))
		c.Create(admin, scattered)
		w.wantEnd(kv.ErrNoSchema)
		watch(c, s, kv.Range{}, client.FromCursor(w.cursor)).wantEnd(kv.ErrInvalid)
	})
}

func TestAWatchEndsWhenMemoryHasLostItsRecords(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s", Store: kv.Memory}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		put(c, s, "a", "v")
		w := watch(c, s, kv.Range{}, client.Contents())
		w.want("put a v", "ready")
		restart(c.Machines...)
		w.wantEnd(kv.ErrCursorExpired)
	})
}

func TestADistantWatchGetsOnWithTheShortestKeepDeletes(t *testing.T) {
	byHand(t, 3, whole, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		set(c, admin, "watch.keep-deletes=1s")
		c.Network.SetLatency(70*time.Millisecond, 70*time.Millisecond)
		put(c, s, "a", "v")
		for event, err := range s.Watch(c.Within(time.Minute), kv.Range{}) {
			if c.Must(err); event.Kind == kv.EventReady {
				break
			}
		}
	})
}

func TestACursorOfLostRecordsIsRefusedWhateverTheClock(t *testing.T) {
	byHand(t, 1, kv.SchemaSpec{Name: "s", Store: kv.Memory}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		m := c.Machines[0]
		m.Clock.Step(time.Minute)
		put(c, s, "a", "lost")
		old := watch(c, s, kv.Range{}, client.Contents())
		old.want("put a lost", "ready")
		old.stop()

		m.Clock.Step(-time.Minute)
		restart(m)
		wantMissing(c, s, "a")
		other := watch(c, s, kv.Range{})
		other.want("ready")
		other.stop()
		put(c, s, "b", "below the cursor")
		time.Sleep(90 * time.Second)
		put(c, s, "c", "above the cursor")

		var told []string
		for event, err := range s.Watch(c.Context(), kv.Range{}, client.FromCursor(old.cursor)) {
			if err != nil {
				wantError(c, err, kv.ErrCursorExpired)
			} else if told = append(told, string(event.Kind)+" "+string(event.Record.Key)); event.Kind == kv.EventReady {
				c.T.Fatalf("the watch goes on with %q, though a has gone and b has come", told)
			}
		}
	})
}

func TestAYoungCursorOutlastsMergesWithUnwatchedNeighbours(t *testing.T) {
	bounds := keys("b", "c", "d", "e", "f", "g", "h", "i", "j", "k")
	byHand(t, 1, kv.SchemaSpec{Name: "s", SplitAt: bounds}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		w := watch(c, s, kv.Only(keyA))
		w.want("ready")
		w.stop()
		for _, bound := range bounds {
			c.Must(s.Merge(c.Context(), bound))
		}
		watch(c, s, kv.Only(keyA), client.FromCursor(w.cursor)).want("ready")
	})
}
