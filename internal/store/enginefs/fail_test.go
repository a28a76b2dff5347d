package enginefs

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestNoFailureReturnsBeforeTheFirstIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mayReport := make(chan struct{})
		files, err := New(vfs.NewMem(), "store", slog.New(slog.DiscardHandler), func(error) { <-mayReport })
		if err != nil {
			t.Fatal(err)
		}
		var returned atomic.Int32
		for range 2 {
			go func() {
				files.Fail(errors.New("a block is damaged"))
				returned.Add(1)
			}()
		}
		synctest.Wait()
		if returned.Load() != 0 {
			t.Error("a failure has returned while the first was still being reported")
		}
		close(mayReport)
		synctest.Wait()
		if returned.Load() != 2 {
			t.Errorf("%d of two failures have returned", returned.Load())
		}
	})
}

func TestAReportThatPanicsHoldsNoLaterFailureUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		files, err := New(vfs.NewMem(), "store", slog.New(slog.DiscardHandler), func(err error) { panic(err) })
		if err != nil {
			t.Fatal(err)
		}
		first := errors.New("a sync has failed")
		func() {
			defer func() { _ = recover() }()
			files.Fail(first)
		}()
		files.Fail(errors.New("a commit has failed"))
		if !errors.Is(files.Failure(), first) {
			t.Errorf("the failure is %v, want the first", files.Failure())
		}
	})
}
