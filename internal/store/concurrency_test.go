package store

import (
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"
)

// uniform checks that a walk shows count keys with one value, or none at all.
func uniform(walk func(Span, Visitor) error, prefix string, count int) error {
	values := map[string]int{}
	err := walk(span(prefix, prefix+"~"), func(_, value []byte) (bool, error) {
		values[string(value)]++
		return true, nil
	})
	for _, seen := range values {
		if seen != count {
			return fmt.Errorf("the values under %s are %v, want %d alike", prefix, values, count)
		}
	}
	return err
}

func roundAt(r Reader, key []byte) (int, error) {
	value, found, err := r.Get(key)
	if !found {
		return 0, err
	}
	return strconv.Atoi(string(value))
}

func TestConcurrentCommitsAndIngestsAreAtomicAndNoneIsLost(t *testing.T) {
	const small, large, moves = 3 * chunkEntries, 2 * inPlaceKeys, 8
	onBoth(t, func(t *testing.T, e *Engine) {
		var group errgroup.Group
		var moved atomic.Bool
		group.Go(func() error {
			defer moved.Store(true)
			for round := range moves {
				s := e.Stage()
				err := s.Replace(span("m", "n"))
				for n := 0; n < large && err == nil; n++ {
					err = s.Set(numbered("m", n), []byte(strconv.Itoa(round)))
				}
				if err == nil {
					err = s.Ingest()
				}
				s.Discard()
				if err == nil && round%2 == 0 {
					w := e.NewWrites()
					w.DeleteSpan(span("m", "n"))
					err = w.Commit()
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		repeat := func(work func(round int) error) {
			group.Go(func() (err error) {
				for round := 1; err == nil && (round <= 20 || !moved.Load()); round++ {
					err = work(round)
				}
				return err
			})
		}
		repeat(func(int) error { return uniform(e.Ascend, "m", large) })
		for _, prefix := range []string{"a", "z"} {
			repeat(func(round int) error {
				b := e.NewBatch()
				defer b.Discard()
				if last, err := roundAt(b.Reader, numbered(prefix, 0)); last != round-1 || err != nil {
					return fmt.Errorf("round %d follows round %d, %w", round, last, err)
				}
				for n := range small {
					b.Set(numbered(prefix, n), []byte(strconv.Itoa(round)))
				}
				return b.Commit()
			})
			repeat(func(int) error { return uniform(e.Descend, prefix, small) })
			repeat(func(int) error {
				snapshot := e.Snapshot()
				defer snapshot.Close()
				return uniform(snapshot.Ascend, prefix, small)
			})
			repeat(func(int) error {
				first, _ := roundAt(e.Reader, numbered(prefix, 0))
				if last, err := roundAt(e.Reader, numbered(prefix, small-1)); last < first || err != nil {
					return fmt.Errorf("round %d is read after round %d, %w", last, first, err)
				}
				return nil
			})
		}
		must(t, group.Wait())
		if e.Volatile() {
			wantHeld(t, e, recount(e))
		}
	})
}
