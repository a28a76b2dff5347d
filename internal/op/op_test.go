package op_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

func whole(schema uint32, key ...byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, schema), key...)
}

func TestCheck(t *testing.T) {
	longest := whole(1, bytes.Repeat([]byte{'k'}, kv.MaxKeyBytes)...)
	tooLong := append(bytes.Clone(longest), 1)
	for name, test := range map[string]struct {
		op   op.Op
		want error
	}{
		"the empty key":            {op.Op{Kind: op.Get, Key: whole(1)}, nil},
		"all at its limit":         {op.Op{Kind: op.Put, Key: longest, Value: make([]byte, kv.MaxValueBytes), Expiry: op.Expiry{TTL: op.MaxTTL}}, nil},
		"a whole schema":           {op.Op{Kind: op.DeleteRange, Key: whole(1), End: whole(2)}, nil},
		"from after the longest":   {op.Op{Kind: op.Scan, Key: kv.After(longest), End: whole(2)}, nil},
		"up to after the longest":  {op.Op{Kind: op.Scan, Key: whole(1), End: kv.After(longest), Reverse: true}, nil},
		"a prefix that carries":    {op.Op{Kind: op.Scan, Key: whole(0x1ff), End: whole(0x200), Reverse: true}, nil},
		"no kind":                  {op.Op{Key: whole(1)}, kv.ErrInvalid},
		"a kind for hosts":         {op.Op{Kind: op.Retire, Key: whole(1)}, kv.ErrInvalid},
		"a key without a prefix":   {op.Op{Kind: op.Get, Key: []byte{1, 1, 1}}, kv.ErrInvalid},
		"the zero partition":       {op.Op{Kind: op.Put, Key: whole(0, 'k')}, kv.ErrInvalid},
		"a negative TTL":           {op.Op{Kind: op.Put, Key: whole(1), Expiry: op.Expiry{TTL: -1}}, kv.ErrInvalid},
		"an endless TTL":           {op.Op{Kind: op.Put, Key: whole(1), Expiry: op.Expiry{TTL: op.MaxTTL + 1}}, kv.ErrInvalid},
		"an unknown condition":     {op.Op{Kind: op.Put, Key: whole(1), Condition: 200}, kv.ErrInvalid},
		"a long key":               {op.Op{Kind: op.Get, Key: kv.After(longest)}, kv.ErrTooLarge},
		"a large value":            {op.Op{Kind: op.Append, Key: whole(1), Value: make([]byte, kv.MaxValueBytes+1)}, kv.ErrTooLarge},
		"a long start":             {op.Op{Kind: op.Scan, Key: tooLong, End: whole(2)}, kv.ErrTooLarge},
		"a long end":               {op.Op{Kind: op.Scan, Key: whole(1), End: tooLong}, kv.ErrTooLarge},
		"an empty range":           {op.Op{Kind: op.Scan, Key: whole(1, 'a'), End: whole(1, 'a')}, kv.ErrInvalid},
		"a range without an end":   {op.Op{Kind: op.Scan, Key: whole(1)}, kv.ErrInvalid},
		"a scan of two schemas":    {op.Op{Kind: op.Scan, Key: whole(1), End: whole(2, 0)}, kv.ErrInvalid},
		"the same in reverse":      {op.Op{Kind: op.Scan, Key: whole(1), End: whole(2, 0), Reverse: true}, kv.ErrInvalid},
		"a delete of many schemas": {op.Op{Kind: op.DeleteRange, Key: whole(1), End: []byte{0xff}}, kv.ErrInvalid},
	} {
		if err := test.op.Check(); !errors.Is(err, test.want) {
			t.Errorf("%s gives %v, want %v", name, err, test.want)
		}
	}
}

func TestOnlyAReverseScanIsRoutedByItsEnd(t *testing.T) {
	for _, o := range []op.Op{{Kind: op.Get}, {Kind: op.Scan}, {Kind: op.DeleteRange, Reverse: true}} {
		o.Key, o.End = whole(1, 'a'), whole(1, 'z')
		if got := o.RoutingKey(); !bytes.Equal(got, o.Key) {
			t.Errorf("kind %d is routed by %q", o.Kind, got)
		}
	}
}

// A partition holds the last key before End if it is the last to begin before
// End. So any boundary must be at most the routing key just if it is below End.
func TestAReverseScanGoesToThePartitionBeforeItsEnd(t *testing.T) {
	short := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 0xfe, 0xff}), 0, 3)
	userKey := rapid.Custom(func(t *rapid.T) []byte {
		key := short.Draw(t, "key")
		if rapid.Bool().Draw(t, "longest") {
			key = append(key, bytes.Repeat([]byte{0xff}, kv.MaxKeyBytes-len(key))...)
		}
		return key
	})
	rapid.Check(t, func(t *rapid.T) {
		// After a prefix that ends in 0xff, the next schema's ends in zeros.
		schema := rapid.SampledFrom([]uint32{1, 0x100, 0xff, 0x1234ffff, 0x12ffffff, 0xfffffffe}).Draw(t, "schema")
		scan := op.Op{Kind: op.Scan, Reverse: true, Key: whole(schema), End: whole(schema + 1)}
		if end := userKey.Draw(t, "end"); len(end) > 0 && rapid.Bool().Draw(t, "bounded") {
			scan.End = whole(schema, end...)
		}
		key := scan.RoutingKey()
		if err := scan.Check(); err != nil || !bytes.HasPrefix(key, scan.Key) || kv.CheckKey(key[op.PrefixBytes:]) != nil {
			t.Fatalf("the scan is routed by %.16x, and its check gives %v", key, err)
		}
		for _, split := range rapid.SliceOfN(userKey, 8, 8).Draw(t, "boundaries") {
			boundary := whole(schema, split...)
			if (bytes.Compare(boundary, key) <= 0) != (bytes.Compare(boundary, scan.End) < 0) {
				t.Fatalf("the boundary %.16x lies between the routing key %.16x and the end %.16x", boundary, key, scan.End)
			}
		}
	})
}
