package load

import (
	"errors"
	"iter"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/cli/internal/rows"
	"github.com/caracal-kv/caracal/kv"
)

// file yields records in lines 1, 2 and so on, and then any error.
func file(records []kv.Record, then error) iter.Seq2[rows.Row, error] {
	return func(yield func(rows.Row, error) bool) {
		for i, record := range records {
			if !yield(rows.Row{Line: i + 1, Record: record}, nil) {
				return
			}
		}
		if then != nil {
			yield(rows.Row{}, then)
		}
	}
}

func sift(s *Sieve, records ...kv.Record) (kept []kv.Record, _ error) {
	for row, err := range s.Sift(file(records, nil)) {
		if err != nil {
			return nil, err
		}
		kept = append(kept, row.Record)
	}
	return kept, nil
}

func TestEveryRepeatIsReportedOrAdmittedToBeUnchecked(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SliceOf(rapid.StringMatching(`[a-d]{0,2}`)).Draw(t, "keys")
		s := Sieve{Remember: rapid.IntRange(1, 12).Draw(t, "remember")}
		var records []kv.Record
		last := map[string]int{}
		earlier := make([]int, len(keys))
		for i, key := range keys {
			records = append(records, kv.Record{Key: []byte(key)})
			earlier[i], last[key] = last[key], i+1
		}
		if _, err := sift(&s, records...); err != nil {
			t.Fatal(err)
		}
		got, repeats := s.Tally, int64(len(keys)-len(last))
		if got.Repeated > repeats || got.Repeated+got.Unchecked < repeats || len(got.Repeats) != int(min(got.Repeated, listedRepeats)) {
			t.Fatalf("there are %d repeats, but the tally is %+v", repeats, got)
		}
		if got.Unchecked > 0 && (len(last) <= s.Remember || repeats == 0 && slices.IsSorted(keys)) {
			t.Fatalf("%d are unchecked for no reason", got.Unchecked)
		}
		for _, r := range got.Repeats {
			if string(r.Key) != keys[r.Line-1] || r.Earlier != earlier[r.Line-1] {
				t.Fatalf("%+v is no repeat", r)
			}
		}
	})
}

func TestNoMoreKeysAreRememberedThanAllowed(t *testing.T) {
	seen, tally := newKeys(2), Tally{}
	for _, key := range []string{"a", "b", "c", "d", "c", "a"} {
		seen.count(rows.Row{Record: kv.Record{Key: []byte(key)}}, &tally)
	}
	if len(seen.lines) != 2 || tally.Repeated != 1 || tally.Unchecked != 1 {
		t.Errorf("%d keys are held, with the tally %+v", len(seen.lines), tally)
	}
}

func TestExpiredValuesAreLeftOut(t *testing.T) {
	now := time.Unix(1000, 0)
	later := now.Add(time.Nanosecond)
	s := Sieve{Now: now, Schema: &kv.Schema{}}
	kept, err := sift(&s,
		kv.Record{Value: []byte("gone"), Expires: now},
		kv.Record{Value: []byte("gone"), Expires: now, Siblings: []kv.Sibling{{Value: []byte("left"), Expires: later}}})
	want := []kv.Record{{Value: []byte("left"), Expires: later, Siblings: []kv.Sibling{}}}
	if err != nil || !reflect.DeepEqual(kept, want) || s.Tally.Expired != 1 || s.Tally.Records != 1 {
		t.Errorf("kept %+v, with %+v, %v", kept, s.Tally, err)
	}
}

func TestWhatASchemaWithSiblingsCannotHoldIsRefused(t *testing.T) {
	for _, record := range []kv.Record{{Siblings: make([]kv.Sibling, kv.MaxSiblings)}, {Value: make([]byte, kv.MaxSiblingsBytes+1)}} {
		if _, err := sift(&Sieve{Schema: &kv.Schema{Rules: kv.Rules{Conflicts: kv.KeepSiblings}}}, record); !errors.Is(err, kv.ErrTooLarge) {
			t.Errorf("got %v", err)
		}
	}
}

func TestBatchesAreBoundedAndComeBeforeTheError(t *testing.T) {
	records := make([]kv.Record, batchRows+5)
	records[batchRows+1].Value = make([]byte, batchBytes)
	bad := errors.New("bad")
	var sizes []int
	var last error
	for batch, err := range Batches(file(records, bad)) {
		sizes, last = append(sizes, len(batch)), err
	}
	if !slices.Equal(sizes, []int{batchRows, 2, 3, 0}) || !errors.Is(last, bad) {
		t.Errorf("got %v, then %v", sizes, last)
	}
}
