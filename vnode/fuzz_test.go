package vnode

import (
	"bytes"
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

func FuzzRecord(f *testing.F) {
	for _, r := range []record{{version: 7}, {version: 7, expires: 9}} {
		f.Add(append(r.appendHead(nil), "value"...))
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		r, err := decodeRecord(stored)
		if err != nil {
			return
		}
		again, err := decodeRecord(append(r.appendHead(nil), r.value...))
		if err != nil || again.version != r.version || again.expires != r.expires || !bytes.Equal(again.value, r.value) {
			t.Errorf("%+v comes back as %+v, %v", r, again, err)
		}
	})
}

func FuzzReceipt(f *testing.F) {
	for _, result := range []op.Result{{Version: 3, Number: -1}, op.Failed(errSuperseded), {Records: []kv.Record{{Key: []byte("k")}}}} {
		f.Add((&receipt{sequence: 1, stamp: 2, result: result}).encode())
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		r, err := decodeReceipt(stored)
		if cap(r.result.Records) > len(stored) {
			t.Fatalf("%d bytes made room for %d records", len(stored), cap(r.result.Records))
		}
		if err != nil {
			return
		}
		if again, err := decodeReceipt(r.encode()); err != nil || !bytes.Equal(again.encode(), r.encode()) {
			t.Errorf("%+v comes back as %+v, %v", r, again, err)
		}
	})
}

func FuzzState(f *testing.F) {
	f.Add((&state{applied: firstPosition, clock: 5, sweepFrom: []byte("k"), size: size{bytes: 9, rough: true}}).encode())
	f.Fuzz(func(t *testing.T, stored []byte) {
		s, err := decodeState(stored)
		if err != nil {
			return
		}
		if again, err := decodeState(s.encode()); err != nil || !bytes.Equal(again.encode(), s.encode()) {
			t.Errorf("%+v comes back as %+v, %v", s, again, err)
		}
	})
}

func FuzzMeasure(f *testing.F) {
	estimate := size{bytes: 100, doubt: 40, measures: 3}
	f.Add(estimate.correction(70))
	f.Add(codec.AppendUint(nil, estimate.measures))
	f.Fuzz(func(t *testing.T, correction []byte) {
		once := estimate
		once.correct(correction)
		twice := once
		if twice.correct(correction); once != estimate && (twice != once || once.measures != estimate.measures+1) {
			t.Errorf("%+v is corrected to %+v, and then to %+v", estimate, once, twice)
		}
	})
}

func FuzzNote(f *testing.F) {
	f.Add((&note{filled: true, mark: 7, bytes: 100, oldest: 3, due: 9}).encode())
	f.Fuzz(func(t *testing.T, stored []byte) {
		n, err := decodeNote(stored)
		if err != nil {
			return
		}
		if again, err := decodeNote(n.encode()); err != nil || again != n {
			t.Errorf("%+v comes back as %+v, %v", n, again, err)
		}
	})
}
