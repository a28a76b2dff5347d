package op_test

import (
	"encoding/hex"
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// sometimes makes every mix of present and absent fields likely.
func sometimes[T any](t *rapid.T, label string) (v T) {
	if rapid.Bool().Draw(t, "has "+label) {
		return rapid.Make[T]().Draw(t, label)
	}
	return v
}

func drawOp(t *rapid.T) op.Op {
	o := op.Op{
		Kind: sometimes[op.Kind](t, "kind"), Key: sometimes[[]byte](t, "key"), End: sometimes[[]byte](t, "end"),
		Value: sometimes[[]byte](t, "value"), Number: sometimes[int64](t, "number"), Expiry: sometimes[op.Expiry](t, "expiry"),
		Condition: sometimes[op.Condition](t, "condition"), Reverse: sometimes[bool](t, "reverse"), KeysOnly: sometimes[bool](t, "keys only"),
	}
	if o.Condition != op.Always {
		o.Version = sometimes[kv.Version](t, "version")
	}
	if id := sometimes[op.WriteID](t, "id"); !id.IsZero() {
		o.ID = id
	}
	return o
}

func drawResult(t *rapid.T) op.Result {
	result := op.Result{
		Err: sometimes[*kv.Error](t, "error"), Version: sometimes[kv.Version](t, "version"), Number: sometimes[int64](t, "number"),
		Resume: sometimes[[]byte](t, "resume"), Data: sometimes[[]byte](t, "data"),
	}
	for range rapid.IntRange(0, 3).Draw(t, "records") {
		record := kv.Record{Key: sometimes[[]byte](t, "key"), Value: sometimes[[]byte](t, "value"), Version: sometimes[kv.Version](t, "version")}
		if at := sometimes[int64](t, "expires"); at > 0 {
			record.Expires = time.Unix(0, at)
		}
		result.Records = append(result.Records, record)
	}
	return result
}

type encodable[T any] interface {
	*T
	Append(b []byte) []byte
	Read(r *codec.Reader)
}

func decode[T any, P encodable[T]](b []byte) (v T, err error) {
	r := codec.NewReader(b)
	P(&v).Read(&r)
	return v, r.Err()
}

// survives compares what is printed, in which nil and empty slices are alike.
func survives[T any, P encodable[T]](want T) error {
	encoded := P(&want).Append(nil)
	if got, err := decode[T, P](encoded); err != nil || fmt.Sprintf("%+v", got) != fmt.Sprintf("%+v", want) {
		return fmt.Errorf("%+v comes back as %+v, with error %t", want, got, err != nil)
	}
	if _, err := decode[T, P](encoded[:len(encoded)-1]); err == nil {
		return fmt.Errorf("%+v is read without its last byte", want)
	}
	return nil
}

func TestOpSurvivesEncoding(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		if err := survives(drawOp(t)); err != nil {
			t.Fatal(err)
		}
	})
}

func TestResultSurvivesEncoding(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		if err := survives(drawResult(t)); err != nil {
			t.Fatal(err)
		}
	})
}

var fullOp = op.Op{
	Kind: op.Put, Key: []byte("k"), End: []byte("e"), Value: []byte("v"), Number: -1, Expiry: op.Expiry{TTL: 2, Expires: 4}, Condition: op.IfVersion, Version: 9,
	Reverse: true, KeysOnly: true, ID: op.WriteID{Slot: op.RequestSlot{7}, Sequence: 5, FirstTry: 3},
}

var fullResult = op.Result{
	Err: &kv.Error{Code: "c", Message: "m"}, Version: 9, Number: -1, Resume: []byte("r"), Data: []byte("d"),
	Records: []kv.Record{{Key: []byte("k"), Value: []byte("v"), Version: 8, Expires: time.Unix(0, 2)}},
}

// Logs and deduplication records on users' disks hold these bytes.
func TestTheStoredFormatStays(t *testing.T) {
	for want, got := range map[string][]byte{
		"03ff09016b016501760700000000000000000000000000000005060104020908": fullOp.Append(nil),
		"3f0163016d090101016b0176080401720164":                             fullResult.Append(nil),
	} {
		if hex.EncodeToString(got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
	if got := len(new(op.Op).Append(nil)); got != op.MinEncodedBytes {
		t.Errorf("the least operation has %d bytes", got)
	}
}

func TestFieldsOfALaterVersionAreRefused(t *testing.T) {
	if _, err := decode[op.Op](append(codec.AppendUint([]byte{byte(op.Get)}, 1<<40), 0)); err == nil {
		t.Error("an operation was read without a field that it has")
	}
	if _, err := decode[op.Result](codec.AppendUint(nil, 1<<40)); err == nil {
		t.Error("a result was read without a field that it has")
	}
}

func TestAPageHasALimitedNumberOfRecords(t *testing.T) {
	for count, fits := range map[int]bool{op.MaxPageRecords: true, op.MaxPageRecords + 1: false} {
		page := op.Result{Records: make([]kv.Record, count)}
		if _, err := decode[op.Result](page.Append(nil)); (err == nil) != fits {
			t.Errorf("%d records give %v", count, err)
		}
	}
}

func TestAnEmptyValueIsNotNil(t *testing.T) {
	page := op.Result{Records: []kv.Record{{Version: 1}}}
	if got, err := decode[op.Result](page.Append(nil)); err != nil || got.Records[0].Value == nil {
		t.Errorf("got %#v, %v", got, err)
	}
}

func FuzzOp(f *testing.F) {
	f.Add(fullOp.Append(nil))
	f.Add((&op.Op{Kind: op.Scan, Key: []byte("1234"), End: []byte("1235"), Reverse: true}).Append(nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		o, err := decode[op.Op](input)
		if err != nil {
			return
		}
		if _, err := decode[op.Op](o.Append(nil)); err != nil {
			t.Errorf("%+v cannot be forwarded: %v", o, err)
		}
		if key := o.RoutingKey(); o.Check() == nil && string(key[:op.PrefixBytes]) != string(o.Key[:op.PrefixBytes]) {
			t.Errorf("%+v passes the check, and is routed to another schema", o)
		}
	})
}

func FuzzResult(f *testing.F) {
	f.Add(fullResult.Append(nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		if result, err := decode[op.Result](input); err == nil {
			if err := survives(result); err != nil {
				t.Error(err)
			}
		}
	})
}
