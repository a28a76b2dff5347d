package fsm

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

func TestAMeasureCorrectsTheSizeOnceAndKeepsLaterWrites(t *testing.T) {
	const recordBytes = 10
	r := newRig(t, kv.Range{})
	put := func(key string) {
		r.apply(op.Op{Kind: op.Put, Key: wholeKey(key), Value: make([]byte, recordBytes-len(key))})
	}
	for range 5 {
		put("a")
	}
	correction := MeasureOp(r.Descriptor, r.State.Size, recordBytes)
	put("b")
	for range 2 {
		r.apply(correction)
		if size := r.State.Size; size.Bytes != 2*recordBytes || size.MaxExcess != recordBytes {
			t.Fatalf("the size is %+v, want 20 bytes that may be too high by 10", size)
		}
	}
}

func FuzzMeasure(f *testing.F) {
	estimate := records.Size{Bytes: 100, MaxExcess: 40, Revision: 3}
	f.Add(MeasureOp(new(lut.Descriptor), estimate, 70).Value)
	f.Add(codec.AppendUint(nil, estimate.Revision))
	f.Fuzz(func(t *testing.T, correction []byte) {
		correct := func(size records.Size) records.Size {
			var e evaluation
			e.State.Size = size
			_, err := newMeasure(&op.Op{Kind: op.Measure, Value: correction}).apply(&e)
			if err != nil {
				t.Fatal(err)
			}
			return e.State.Size
		}
		once := correct(estimate)
		twice := correct(once)
		if once != estimate && (twice != once || once.Revision != estimate.Revision+1) {
			t.Errorf("%+v is corrected to %+v, and then to %+v", estimate, once, twice)
		}
	})
}
