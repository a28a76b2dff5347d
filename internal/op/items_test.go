package op_test

import (
	"bytes"
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// A partition relies on all that Check has passed being whole, and in order.
func FuzzItems(f *testing.F) {
	first := op.Item{Key: []byte("skeya"), Tests: []op.Test{{Kind: kv.CondValue, Value: []byte("v")}}}
	last := op.Item{Key: []byte("skeyb"), Steps: [2][]op.Step{{{Kind: kv.OpIncr, By: -1, Expiry: op.Expiry{TTL: 5}}}, {{Kind: kv.OpGet}}}}
	sound := op.Op{Kind: op.Txn, Key: last.Key, Value: last.Append(first.Append(nil)), Number: 1}
	if err := sound.Check(); err != nil {
		f.Fatal(err)
	}
	f.Add(sound.Value)
	f.Add(first.Append(last.Append(nil)))
	f.Add(sound.Value[:len(sound.Value)-1])
	f.Fuzz(func(t *testing.T, items []byte) {
		o := sound
		o.Value = items
		if o.Check() != nil {
			return
		}
		var before []byte
		for rest := op.Items(items); len(rest) > 0; {
			var item op.Item
			key, next := rest.Next()
			if after, err := rest.Read(&item); err != nil || len(after) != len(next) || !bytes.Equal(key, item.Key) || bytes.Compare(before, key) >= 0 {
				t.Fatalf("%+v follows %q, with %v", item, before, err)
			}
			before, rest = key, next
		}
	})
}

func FuzzCommitRequest(f *testing.F) {
	request := op.CommitRequest{Attempt: op.Attempt{ID: op.AttemptID{1}, Anchor: []byte("h"), StartTimestamp: 3}, Intents: []kv.Range{kv.Only([]byte("k"))}}
	request.Evaluated = op.Evaluation{Branch: op.Else, Failures: [2]*kv.Error{kv.ErrInvalid}, Clock: 9, Records: []kv.Record{{Key: []byte("k")}}}
	f.Add(request.Append(nil))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var once, twice op.CommitRequest
		r := codec.NewReader(encoded)
		once.Read(&r)
		if r.Err() != nil {
			return
		}
		r = codec.NewReader(once.Append(nil))
		twice.Read(&r)
		if r.Err() != nil || !bytes.Equal(once.Append(nil), twice.Append(nil)) || once.Evaluated.Branch > op.Else {
			t.Errorf("%+v comes back as %+v, %v", once, twice, r.Err())
		}
	})
}
