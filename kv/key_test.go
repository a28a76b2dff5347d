package kv_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
)

// Bounds are drawn from few bytes, so that they often meet. The universe has
// longer keys and more bytes, so that it has a key wherever a range has one.
var (
	bound = rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 0xfe, 0xff}), 0, 3)
	span  = rapid.Custom(func(t *rapid.T) kv.Range {
		return kv.Range{Start: bound.Draw(t, "start"), End: bound.Draw(t, "end")}
	})
	universe = keysUpTo(4, "\x00\x01\x02\xfe\xff")
)

func keysUpTo(length int, alphabet string) []string {
	keys := []string{""}
	for i := 0; len(keys[i]) < length; i++ {
		for b := range len(alphabet) {
			keys = append(keys, keys[i]+alphabet[b:b+1])
		}
	}
	slices.Sort(keys)
	return keys
}

func keysWhere(has func(key string) bool) []string {
	return slices.DeleteFunc(slices.Clone(universe), func(key string) bool { return !has(key) })
}

func within(r kv.Range, key string) bool {
	return string(r.Start) <= key && (len(r.End) == 0 || key < string(r.End))
}

func keysOf(r kv.Range) []string {
	return keysWhere(func(key string) bool { return r.Contains([]byte(key)) })
}

func TestRangesAgreeWithSetsOfKeys(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := span.Draw(t, "a"), span.Draw(t, "b")
		inA := keysWhere(func(key string) bool { return within(a, key) })
		inBoth := keysWhere(func(key string) bool { return within(a, key) && within(b, key) })
		switch {
		case !slices.Equal(keysOf(a), inA):
			t.Fatalf("Contains gives %q, want %q", keysOf(a), inA)
		case a.Empty() != (len(inA) == 0):
			t.Fatalf("Empty is %v with %d keys", a.Empty(), len(inA))
		case !slices.Equal(keysOf(a.Intersect(b)), inBoth):
			t.Fatalf("Intersect gives %q", a.Intersect(b))
		case !a.Intersect(b).Equal(b.Intersect(a)):
			t.Fatalf("Intersect depends on the order")
		case a.Overlaps(b) != (len(inBoth) > 0):
			t.Fatalf("Overlaps is %v with %d keys in common", a.Overlaps(b), len(inBoth))
		case !a.Empty() && a.Equal(b) != slices.Equal(inA, keysOf(b)):
			t.Fatalf("Equal is %v", a.Equal(b))
		}
	})
}

func TestPrefixHoldsExactlyTheKeysThatBeginSo(t *testing.T) {
	for _, text := range keysUpTo(3, "\x00\x01\xfe\xff") {
		prefix := []byte(text)
		r := kv.Prefix(prefix)
		want := keysWhere(func(key string) bool { return bytes.HasPrefix([]byte(key), prefix) })
		clear(prefix) // the range must not share it
		if !slices.Equal(keysOf(r), want) {
			t.Errorf("Prefix(%q) = %q", text, r)
		}
	}
}

func TestAfterIsTheVeryNextKey(t *testing.T) {
	buffer := []byte("ab")
	if got := kv.After(buffer[:1]); string(got) != "a\x00" || string(buffer) != "ab" {
		t.Errorf("After gives %q and leaves the buffer as %q", got, buffer)
	}
	if got := keysOf(kv.Range{End: kv.After(nil)}); !slices.Equal(got, []string{""}) {
		t.Errorf("the keys before After(nil) are %q", got)
	}
}

func TestLimitsAreInclusive(t *testing.T) {
	if err := errors.Join(kv.CheckKey(nil), kv.CheckKey(make([]byte, kv.MaxKeyBytes)), kv.CheckValueSize(kv.MaxValueBytes)); err != nil {
		t.Error(err)
	}
	for _, err := range []error{kv.CheckKey(make([]byte, kv.MaxKeyBytes+1)), kv.CheckValueSize(kv.MaxValueBytes + 1)} {
		if !errors.Is(err, kv.ErrTooLarge) {
			t.Errorf("one byte over the limit gives %v", err)
		}
	}
}
