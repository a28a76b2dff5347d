package httpapi

import (
	"bytes"
	"errors"
	"net/url"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

func FuzzCursor(f *testing.F) {
	sample := scan{schema: "s", keys: kv.Range{Start: []byte("a"), End: []byte("z")}}
	f.Add(sample.cursorAfter([]byte("m")), []byte("a"), []byte("z"), []byte("m"), false)
	f.Add(sample.cursorAfter([]byte("m"))+"\n", []byte("a"), []byte("z"), []byte("z"), false)
	f.Add("AQ", []byte("b"), []byte{}, []byte("a"), true)
	f.Add("!", []byte{}, []byte("z"), []byte{}, true)
	f.Fuzz(func(t *testing.T, text string, start, end, key []byte, reverse bool) {
		s := scan{schema: "s", keys: kv.Range{Start: start, End: end}, reverse: reverse}
		// Anyone can make a checksum, so the second stands for a forged cursor.
		made := s.cursorAfter(key)
		for _, cursor := range []string{text, made} {
			rest, err := s.resume(cursor)
			if err != nil && !errors.Is(err, kv.ErrInvalid) || err == nil && !rest.Intersect(s.keys).Equal(rest) {
				t.Errorf("%q turns %q into %q, %v", cursor, s.keys, rest, err)
			}
		}
		if url.QueryEscape(made) != made {
			t.Errorf("%q is not safe in a URL", made)
		}
		if !s.keys.Contains(key) || reverse && len(key) == 0 {
			return
		}
		rest, err := s.resume(made)
		for _, other := range [][]byte{key, kv.After(key), key[:len(key)/2], start, []byte(text)} {
			order := bytes.Compare(other, key)
			if left := s.keys.Contains(other) && order != 0 && (order < 0) == reverse; err != nil || rest.Contains(other) != left {
				t.Errorf("after %q, the rest %q is wrong about %q: %v", key, rest, other, err)
			}
		}
	})
}
