package index

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func encode(t rapid.TB, x *Index) []byte {
	b, err := x.AppendBinary([]byte("kept"))
	b, kept := bytes.CutPrefix(b, []byte("kept"))
	if err != nil || !kept {
		t.Fatalf("AppendBinary: error %v, prefix kept %v", err, kept)
	}
	return b
}

func roundTrip(t rapid.TB, x *Index) *Index {
	b := encode(t, x)
	y, err := Decode(b)
	if err != nil {
		t.Fatal(err)
	}
	clear(b)
	if y.versions != x.versions || !bytes.Equal(encode(t, y), encode(t, x)) {
		t.Fatal("the decoded index differs")
	}
	return y
}

func TestDecodeRejects(t *testing.T) {
	// withPages encodes an index whose sub-store 0 has these pages.
	withPages := func(pages ...Page) []byte {
		x := new(Index)
		x.spines[0] = newSpine(pages)
		return encode(t, x)
	}
	good := withPages(pageOf("", "\x00a"), pageOf("\x00b"))
	if _, err := Decode(good); err != nil {
		t.Fatal(err)
	}
	for name, b := range map[string][]byte{
		"another format":        slices.Concat([]byte{indexFormat + 1}, good[1:]),
		"trailing bytes":        slices.Concat(good, []byte{0}),
		"a huge page count":     binary.AppendUvarint([]byte{indexFormat, 0}, 1<<63),
		"a huge page length":    binary.AppendUvarint([]byte{indexFormat, 0, 1}, 1<<63),
		"an overlong number":    append([]byte{indexFormat}, bytes.Repeat([]byte{0xff}, 600)...),
		"a malformed page":      withPages(Page{append(pageOf("").b, 0)}),
		"a repeated id":         withPages(pageOf(""), pageOf("")),
		"overlapping pages":     withPages(pageOf("\x00a", "\x00c"), pageOf("\x00b")),
		"a misplaced page":      withPages(pageOf("a")),
		"a page that straddles": withPages(pageOf("", "a")),
	} {
		if _, err := Decode(b); err == nil {
			t.Errorf("Decode accepted %s", name)
		}
	}
	for n := range good {
		if _, err := Decode(good[:n]); err == nil {
			t.Errorf("Decode accepted %d of %d bytes", n, len(good))
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encode(f, new(Index)))
	f.Add(encode(f, randomModel(1, 30, awkwardID).build(300)))
	f.Add(encode(f, randomModel(2, 12, schemaID).buildThin(3)))
	f.Fuzz(func(t *testing.T, b []byte) {
		x, err := Decode(b)
		if err != nil {
			return
		}
		m := model{}.update(nil, slices.Collect(x.From(nil)))
		checkIndex(t, roundTrip(t, x), m)
		remove := m[:len(m)/2].ids()
		set := []Entry{{ID: schemaPrefix, Group: 1}}
		checkIndex(t, x.Update(1, remove, set), m.update(remove, set))
	})
}
