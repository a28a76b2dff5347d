package index

import (
	"bytes"
	"math/bits"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// page puts all of m in one page, whatever its limits.
func (m model) page() Page {
	items := make([]item, len(m))
	for i, e := range m {
		items[i] = item{id: e.ID, group: e.Group}
		if i > 0 {
			items[i].shared = int32(commonPrefix(m[i-1].ID, e.ID))
		}
	}
	return encodePage(items)
}

func pageOf(ids ...string) Page {
	var m model
	for i, id := range ids {
		m = append(m, Entry{[]byte(id), uint32(i)})
	}
	return m.page()
}

func samplePages() []Page {
	return []Page{
		pageOf(""),
		pageOf("", "\x00", "\x00\x00", "\xff"),
		pageOf("car", "caracal", "cart", "cat", "category"),
		randomModel(1, 70, awkwardID).page(),
	}
}

// checkIfParsed demands that whatever ParsePage accepts is a sorted map.
func checkIfParsed(t rapid.TB, b []byte) {
	p, err := ParsePage(b)
	if err != nil {
		return
	}
	m := model(slices.Collect(p.All()))
	if len(m) != p.len() || !bytes.Equal(p.First(), m[0].ID) || !bytes.Equal(p.Bytes(), b) {
		t.Fatalf("page %x disagrees with itself", b)
	}
	for i, e := range m {
		if len(e.ID) > maxIDBytes || i > 0 && compareIDs(m[i-1], e) >= 0 {
			t.Fatalf("page %x has the bad id %x", b, e.ID)
		}
		if i%(1+len(m)/8) == 0 {
			for _, key := range around(e.ID) {
				checkFloor(t, m, key, p.Floor, p.Group)
			}
		}
	}
}

func TestPageMatchesModel(t *testing.T) {
	id := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 'a', 0xff}), 0, 6)
	entry := rapid.Custom(func(t *rapid.T) Entry {
		return Entry{id.Draw(t, "id"), rapid.Uint32().Draw(t, "group")}
	})
	rapid.Check(t, func(t *rapid.T) {
		m := model{}.update(nil, rapid.SliceOfN(entry, 1, 200).Draw(t, "entries"))
		b := m.page().Bytes()
		p, err := ParsePage(b)
		if err != nil {
			t.Fatal(err)
		}
		clear(b)
		if got := slices.Collect(p.All()); !slices.EqualFunc(got, m, sameEntry) {
			t.Fatalf("All = %x; want %x", got, m)
		}
		for _, id := range append(m.ids(), id.Draw(t, "key")) {
			for _, key := range around(id) {
				checkFloor(t, m, key, p.Floor, p.Group)
			}
		}
	})
}

func TestDeepestPage(t *testing.T) {
	var m model
	for i := range maxPageIDs {
		m = append(m, Entry{append(bytes.Repeat([]byte{0xff}, i+1), 0), uint32(i)})
	}
	checkIndex(t, m.build(1), m)
}

func TestZeroPageIsEmpty(t *testing.T) {
	var p Page
	checkFloor(t, nil, []byte("a"), p.Floor, p.Group)
	if p.First() != nil || p.Bytes() != nil || slices.Collect(p.All()) != nil {
		t.Error("the zero page holds something")
	}
}

// Stored and transmitted pages outlive a build: changing these bytes takes a new format.
func TestPageFormatIsStable(t *testing.T) {
	const zeros = "\x00\x00\x00\x00\x00\x00\x00"
	const want = "\x01\x02\x03\x00\x02\x00\x04\x00\x03\x00\x01\x00\x03\x00" + // format, header
		"car" + "\x00rta" + "\x03" + "cal" + "\x18" + // first, labels, tail ends, tails, groups
		"\x03" + zeros + "\x0a" + zeros + "\x0e" + zeros + "\x08" + zeros + "\x00" + zeros
	if got := pageOf("car", "caracal", "cat").Bytes(); string(got) != want {
		t.Errorf("got  %x\nwant %x", got, want)
	}
}

func TestParsePageRejects(t *testing.T) {
	good := pageOf("a", "ab", "b").Bytes()
	for name, b := range map[string][]byte{
		"another format":  slices.Concat([]byte{pageFormat + 1}, good[1:]),
		"trailing bytes":  slices.Concat(good, []byte{0}),
		"a long first id": pageOf(strings.Repeat("a", maxIDBytes+1)).Bytes(),
		"a long later id": pageOf("a", strings.Repeat("a", maxIDBytes+1)).Bytes(),
		"too many ids":    splitModel(maxPageIDs+1, 1).page().Bytes(),
	} {
		if _, err := ParsePage(b); err == nil {
			t.Errorf("ParsePage accepted %s", name)
		}
	}
	for n := range good {
		if _, err := ParsePage(good[:n]); err == nil {
			t.Errorf("ParsePage accepted %d of %d bytes", n, len(good))
		}
	}
}

func TestFlippedBitsAreRejectedOrHarmless(t *testing.T) {
	for _, p := range samplePages() {
		for bit := range 8 * len(p.b) {
			b := bytes.Clone(p.b)
			b[bit/8] ^= 1 << (bit % 8)
			checkIfParsed(t, b)
		}
	}
}

// A flipped flag fails on the counts alone. Moved flags get as far as the shape.
func TestMovedFlagsAreRejectedOrHarmless(t *testing.T) {
	r := newRand(1)
	for _, p := range samplePages() {
		for range 2000 {
			b := bytes.Clone(p.b)
			var view trie
			view.open(b)
			for range 1 + r.IntN(3) {
				f := flag(r.IntN(int(flagCount)))
				from := r.IntN(view.nodes)
				to := r.IntN(view.nodes)
				if view.flags.has(f, from) && !view.flags.has(f, to) {
					view.flags[from/blockNodes*blockBytes+8*int(f)+from%blockNodes/8] &^= 1 << (from % 8)
					view.flags.set(f, to)
				}
			}
			view.flags.writeRanks()
			if !bytes.Equal(b, p.b) {
				checkIfParsed(t, b)
			}
		}
	}
}

func TestNthBit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := rapid.Uint64().Draw(t, "w")
		for _, w := range []uint64{w, ^w, bits.Reverse64(w)} {
			for n, rest := 0, w; rest != 0; n, rest = n+1, rest&(rest-1) {
				if got, want := nthBit(w, n), bits.TrailingZeros64(rest); got != want {
					t.Fatalf("nthBit(%x, %d) = %d; want %d", w, n, got, want)
				}
			}
		}
	})
}

func FuzzParsePage(f *testing.F) {
	for _, p := range samplePages() {
		f.Add(p.Bytes())
	}
	f.Fuzz(func(t *testing.T, b []byte) { checkIfParsed(t, b) })
}
