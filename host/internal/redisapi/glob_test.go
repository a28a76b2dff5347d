package redisapi

import (
	"path"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
)

// On these patterns and keys path.Match means the same.
func TestAGlobMatchesLikeAPathAndOnlyInItsRange(t *testing.T) {
	elements := rapid.SampledFrom([]string{"a", "b", "*", "*", "?", `\*`, `\a`, "[ab]", "[^a]", "[a-c]", `[\]*]`})
	rapid.Check(t, func(t *rapid.T) {
		pattern := strings.Join(rapid.SliceOfN(elements, 0, 5).Draw(t, "pattern"), "")
		for _, key := range rapid.SliceOfN(rapid.StringMatching(`[abc*\]]{0,4}`), 30, 30).Draw(t, "keys") {
			want, err := path.Match(pattern, key)
			if got := glob(pattern).matches([]byte(key)); got != want || err != nil {
				t.Fatalf("%q on %q gives %v: %v", pattern, key, got, err)
			}
			if r := glob(pattern).keyRange(); want && !r.Contains([]byte(key)) {
				t.Fatalf("%q matches %q, outside %q", pattern, key, r)
			}
		}
	})
}

func TestAGlobsRangeIsItsLiteralStart(t *testing.T) {
	for pattern, want := range map[glob]kv.Range{
		"user:*:name": kv.Prefix([]byte("user:")), `a\*b?`: kv.Prefix([]byte("a*b")), "[ab]c": {}, "one": kv.Only([]byte("one")),
	} {
		if got := pattern.keyRange(); !got.Equal(want) {
			t.Errorf("%q has the range %q", pattern, got)
		}
	}
}

func TestManyStarsDoNotHang(t *testing.T) {
	if glob(strings.Repeat("a*", 100) + "b").matches([]byte(strings.Repeat("a", 1000))) {
		t.Error("it matches")
	}
}
