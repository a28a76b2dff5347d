package watch

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
)

var schema = kv.Prefix([]byte("skey"))

func TestACursorIsSmallAndNeverAhead(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		width, rest := rapid.SampledFrom([]int{0, 100, kv.MaxKeyBytes - 1}).Draw(t, "width"), schema
		spans := make([]span, rapid.IntRange(1, 100).Draw(t, "spans"))
		for i := range spans {
			s := span{keys: rest, after: kv.Version(rapid.Uint64Min(1).Draw(t, "after")), scan: scanKind(rapid.IntRange(0, 3).Draw(t, "scan"))}
			if i+1 < len(spans) {
				s.keys.End = slices.Concat(schema.Start, make([]byte, width), []byte{byte(i)})
			}
			spans[i], rest.Start = s, s.keys.End
		}
		c := newCursors(schema)
		cursor := c.exact(spans)
		pieces, err := c.decode(cursor)
		if err != nil || len(cursor) > 700 || len(spans) <= maxPieces && width == 0 && len(pieces) != len(spans) {
			t.Fatalf("a cursor of %d bytes has %d pieces, %v", len(cursor), len(pieces), err)
		}
		for _, s := range spans {
			p := pieces[slices.IndexFunc(pieces, func(p span) bool { return p.keys.Contains(s.keys.Start) })]
			if p.after > s.after || s.scan >= scanContents && p.scan != scanEverything || bytes.Compare(p.keys.End, s.keys.End) < 0 {
				t.Fatalf("%+v stands for %+v", p, s)
			}
		}
	})
}

func FuzzCursor(f *testing.F) {
	f.Add([]byte{cursorFormat, 3, 7, 0, 1, 'k', 9, 1})
	f.Add([]byte{cursorFormat, 3, 7, 0, 0, 9, 1})
	f.Fuzz(func(t *testing.T, body []byte) {
		c := newCursors(schema)
		spans, err := c.decode(base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(slices.Clone(body), c.checksum(body))))
		end := schema.Start
		for _, s := range spans {
			if !bytes.Equal(s.keys.Start, end) || s.keys.Empty() {
				t.Fatalf("the spans are %+v", spans)
			}
			end = s.keys.End
		}
		if err == nil && !bytes.Equal(end, schema.End) {
			t.Errorf("the spans end at %q", end)
		}
	})
}
