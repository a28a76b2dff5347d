package records

import (
	"bytes"
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

func FuzzRecord(f *testing.F) {
	for _, r := range []Record{{Version: 7}, {Version: 7, Expires: 9}} {
		f.Add(append(r.appendHead(nil), "value"...))
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		r, err := decodeRecord(stored)
		if err != nil {
			return
		}
		again, err := decodeRecord(append(r.appendHead(nil), r.Value...))
		if err != nil || again.Version != r.Version || again.Expires != r.Expires || !bytes.Equal(again.Value, r.Value) {
			t.Errorf("%+v comes back as %+v, %v", r, again, err)
		}
	})
}

func FuzzDedupRecord(f *testing.F) {
	results := []op.Result{{Version: 3, Number: -1}, op.Failed(kv.ErrOutcomeUnknown), {Records: []kv.Record{{Key: []byte("k")}}}}
	for _, result := range results {
		f.Add((&DedupRecord{Sequence: 1, KeptFrom: 2, Result: result}).encode())
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		r, err := decodeDedupRecord(stored)
		if cap(r.Result.Records) > len(stored) {
			t.Fatalf("%d bytes made room for %d records", len(stored), cap(r.Result.Records))
		}
		if err != nil {
			return
		}
		if again, err := decodeDedupRecord(r.encode()); err != nil || !bytes.Equal(again.encode(), r.encode()) {
			t.Errorf("%+v comes back as %+v, %v", r, again, err)
		}
	})
}

func FuzzState(f *testing.F) {
	f.Add((&State{Clock: 5, Sweep: SweepState{Cursor: []byte("k")}, Size: Size{Bytes: 9, Rough: true}}).Encode())
	f.Add((&State{Dedup: DedupState{Transfer: &DedupTransfer{Kind: MoveAfterMerge, RightStart: []byte("m")}}}).Encode())
	f.Fuzz(func(t *testing.T, stored []byte) {
		s, err := DecodeState(stored)
		if err != nil {
			return
		}
		if again, err := DecodeState(s.Encode()); err != nil || !bytes.Equal(again.Encode(), s.Encode()) {
			t.Errorf("%+v comes back as %+v, %v", s, again, err)
		}
	})
}

func FuzzIntentOrTxnRecord(f *testing.F) {
	attempt := op.Attempt{Anchor: []byte("anchor")}
	f.Add(op.AppendRanges(new(op.Decision).Append(attempt.Append([]byte{txnRecordMark})), nil))
	f.Add(append([]byte{intentMark, 1, 'k'}, make([]byte, 64)...))
	f.Fuzz(func(t *testing.T, stored []byte) {
		intent, record, err := decodeIntentOrTxnRecord(stored)
		if err == nil && (intent == nil) == (record == nil) {
			t.Errorf("%q is neither an intent nor a transaction record", stored)
		}
	})
}

func TestDedupRecordsLieInTheSpansOfTheKeyThatTheyAreFiledUnder(t *testing.T) {
	keys := []string{"", "\x00", "\x00\x00", "\x00\x01", "\x00\xff", "\x01", "a", "a\x00", "a\x00\x01", "a\x01", "\xff"}
	for i, under := range keys {
		for j, end := range keys[1:] {
			for _, slot := range []op.RequestSlot{{0, 0}, {0xff, 0xff}} {
				key := NewDedupKey([]byte(under), slot)
				got := slices.ContainsFunc(Spans(kv.Range{End: []byte(end)}), func(span store.Span) bool { return span.Contains(key) })
				if got != (i <= j) {
					t.Errorf("a record under %q lies before %q: %v", under, end, got)
				}
			}
		}
	}
}
