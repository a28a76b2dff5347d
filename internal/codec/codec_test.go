package codec_test

import (
	"bytes"
	"errors"
	"math"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/codec"
)

// fields has one of each kind of field.
type fields struct {
	Uint  uint64
	Int   int64
	Bytes []byte
	Text  string
	Bool  bool
}

func (f fields) encode() []byte {
	b := codec.AppendInt(codec.AppendUint(nil, f.Uint), f.Int)
	return codec.AppendBool(codec.AppendString(codec.AppendBytes(b, f.Bytes), f.Text), f.Bool)
}

func readFields(r *codec.Reader) fields {
	return fields{r.Uint(), r.Int(), r.Bytes(), r.Text(), r.Bool()}
}

func TestFieldsSurviveAndNoPrefixOfThemDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.Make[fields]().Draw(t, "fields")
		encoded := want.encode()
		r := codec.NewReader(encoded)
		if got := readFields(&r); r.Err() != nil || r.More() || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, r.Err())
		}
		for size := range encoded {
			r := codec.NewReader(encoded[:size])
			readFields(&r)
			if !errors.Is(r.Err(), codec.ErrMalformed) {
				t.Fatalf("the first %d of %d bytes give %v", size, len(encoded), r.Err())
			}
		}
	})
}

func TestLengthsThatLieFail(t *testing.T) {
	for _, claim := range []uint64{5, 1 << 31, math.MaxInt64, math.MaxUint64} {
		input := append(codec.AppendUint(nil, claim), "four"...)
		if r := codec.NewReader(input); r.Bytes() != nil || r.Err() == nil {
			t.Errorf("a field of %d bytes was read from 4", claim)
		}
		if r := codec.NewReader(input); r.Count(1) != 0 || r.Err() == nil {
			t.Errorf("a list of %d items was found in 4 bytes", claim)
		}
	}
	if r := codec.NewReader([]byte("\x02four")); r.Count(2) != 2 || r.Err() != nil {
		t.Error("two items of 2 bytes do not fit in 4")
	}
	if r := codec.NewReader([]byte("\x02four")); r.Count(3) != 0 || r.Err() == nil {
		t.Error("two items of 3 bytes fit in 4")
	}
}

func TestEveryFieldIsZeroAfterAFailure(t *testing.T) {
	overflow := append(bytes.Repeat([]byte{0xff}, 10), 1)
	r := codec.NewReader(append(overflow, fields{1, 1, []byte{1}, "1", true}.encode()...))
	if got := readFields(&r); !reflect.DeepEqual(got, fields{}) || r.More() || len(r.Rest()) > 0 || r.Err() == nil {
		t.Errorf("got %+v, %v", got, r.Err())
	}
}

func TestAppendingToAFieldSparesTheNext(t *testing.T) {
	r := codec.NewReader([]byte("\x01arest"))
	if grown := append(r.Bytes(), 'X'); string(grown) != "aX" || string(r.Rest()) != "rest" {
		t.Error("the field has room that belongs to what follows it")
	}
}

func FuzzReader(f *testing.F) {
	f.Add(fields{math.MaxUint64, math.MinInt64, []byte{0}, "text", true}.encode())
	f.Fuzz(func(t *testing.T, input []byte) {
		r := codec.NewReader(input)
		first := readFields(&r)
		if r.Err() != nil {
			return
		}
		r = codec.NewReader(first.encode())
		if second := readFields(&r); r.Err() != nil || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v comes back as %+v, %v", first, second, r.Err())
		}
	})
}
