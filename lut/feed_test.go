package lut_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/lut"
)

func feedUpTo(t *testing.T, f *lut.Feed, version uint64, remove ...[]byte) {
	t.Helper()
	for v := f.Table().Version + 1; v <= version; v++ {
		if err := f.Apply(&lut.Delta{Head: lut.Head{Version: v}, Remove: remove}); err != nil {
			t.Fatal(err)
		}
	}
}

func wantSince(t *testing.T, f *lut.Feed, version uint64, want string) {
	t.Helper()
	deltas, ok := f.Since(version)
	var versions []uint64
	for _, d := range deltas {
		versions = append(versions, d.Head.Version)
	}
	if got := fmt.Sprint(versions, ok); got != want {
		t.Errorf("Since(%d) = %s, want %s", version, got, want)
	}
}

func TestFeedTakesDeltasOnlyInOrder(t *testing.T) {
	f := lut.NewFeed(lut.Empty())
	feedUpTo(t, f, 3)
	if err := f.Apply(&lut.Delta{Head: lut.Head{Version: 3, Cluster: "again"}}); err != nil {
		t.Errorf("a repeat gives %v", err)
	}
	if err := f.Apply(&lut.Delta{Head: lut.Head{Version: 5}}); err == nil {
		t.Error("a gap was passed over")
	}
	if got := f.Table().Head; got != (lut.Head{Version: 3}) {
		t.Errorf("the table is at %+v", got)
	}
	wantSince(t, f, 0, "[1 2 3] true")
	wantSince(t, f, 2, "[3] true")
	wantSince(t, f, 3, "[] true")
	wantSince(t, f, 9, "[] true")
}

func TestFeedIsReplacedOnlyByANewerTable(t *testing.T) {
	f := lut.NewFeed(lut.Empty())
	ahead := lut.NewFeed(lut.Empty())
	feedUpTo(t, f, 2)
	f.Replace(lut.Empty())
	wantSince(t, f, 0, "[1 2] true")
	feedUpTo(t, ahead, 5)
	f.Replace(ahead.Table())
	feedUpTo(t, f, 6)
	wantSince(t, f, 4, "[] false")
	wantSince(t, f, 5, "[6] true")
}

func TestFeedForgetsItsOldestDeltas(t *testing.T) {
	f := lut.NewFeed(lut.Empty())
	feedUpTo(t, f, 1000, make([]byte, 8<<10))
	wantSince(t, f, 0, "[] false")
	wantSince(t, f, 997, "[998 999 1000] true")
}

func TestWaitEndsWithItsVersionOrItsContext(t *testing.T) {
	sim.Bubble(t, func(t *testing.T) {
		f := lut.NewFeed(lut.Empty())
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		ended := make(chan error, 2)
		for _, version := range []uint64{2, 3} {
			go func() {
				table, err := f.WaitFor(ctx, version)
				if table.Version != 2 {
					t.Errorf("the wait for %d ends at %d", version, table.Version)
				}
				ended <- err
			}()
		}
		for version := range uint64(3) {
			feedUpTo(t, f, version)
			synctest.Wait()
		}
		if err := <-ended; err != nil || len(ended) > 0 {
			t.Errorf("the first wait ends with %v, and %d more have ended", err, len(ended))
		}
		cancel()
		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Errorf("the second ends with %v", err)
		}
	})
}
