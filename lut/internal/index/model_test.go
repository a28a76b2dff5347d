package index

import (
	"bytes"
	"slices"

	"pgregory.net/rapid"
)

// A model is the naive index: a sorted slice.
type model []Entry

func compareIDs(a, b Entry) int { return bytes.Compare(a.ID, b.ID) }
func sameEntry(a, b Entry) bool { return a.Group == b.Group && bytes.Equal(a.ID, b.ID) }

func (m model) update(remove [][]byte, set []Entry) model {
	groups := make(map[string]uint32, len(m)+len(set))
	for _, e := range m {
		groups[string(e.ID)] = e.Group
	}
	for _, id := range remove {
		delete(groups, string(id))
	}
	for _, e := range set {
		groups[string(e.ID)] = e.Group
	}
	next := make(model, 0, len(groups))
	for id, group := range groups {
		next = append(next, Entry{[]byte(id), group})
	}
	slices.SortFunc(next, compareIDs)
	return next
}

func (m model) from(key []byte) model {
	i, _ := slices.BinarySearchFunc(m, Entry{ID: key}, compareIDs)
	return m[i:]
}

func (m model) floor(key []byte) (Entry, bool) {
	i, found := slices.BinarySearchFunc(m, Entry{ID: key}, compareIDs)
	if found {
		return m[i], true
	}
	if i == 0 {
		return Entry{}, false
	}
	return m[i-1], true
}

func (m model) ids() (ids [][]byte) {
	for _, e := range m {
		ids = append(ids, e.ID)
	}
	return ids
}

func (m model) build(version uint64) *Index { return Build(version, slices.Values(m)) }

// buildThin gives each page only a few ids, so that few ids make a tall spine.
func (m model) buildThin(idsPerPage int) *Index {
	var pages [subStores][]Page
	var w pageWriter
	for i, e := range m {
		w.add(e.ID, e.Group)
		store := subStoreOf(e.ID)
		if i+1 == len(m) || (i+1)%idsPerPage == 0 || subStoreOf(m[i+1].ID) != store {
			pages[store] = append(pages[store], w.finish()...)
		}
	}
	x := new(Index)
	for store := range pages {
		x.spines[store] = newSpine(pages[store])
	}
	return x
}

// around returns id and the keys that a search is most likely to confuse with it.
func around(id []byte) [][]byte {
	keys := [][]byte{id, slices.Concat(id, []byte{0}), slices.Concat(id, []byte{0xff, 0xff})}
	if len(id) == 0 {
		return keys
	}
	for _, i := range []int{0, len(id) / 2, len(id) - 1} {
		above := bytes.Clone(id)
		below := bytes.Clone(id)
		above[i]++
		below[i]--
		keys = append(keys, id[:i], above, below)
	}
	return keys
}

// checkFloor compares Floor and Group, of an index or of a page, with the model.
func checkFloor(t rapid.TB, m model, key []byte, floor func([]byte) (Entry, bool), group func([]byte) (uint32, bool)) {
	want, wantOK := m.floor(key)
	if got, ok := floor(key); ok != wantOK || !sameEntry(got, want) {
		t.Fatalf("Floor(%x) = %x, %v; want %x, %v", key, got, ok, want, wantOK)
	}
	if got, ok := group(key); ok != wantOK || got != want.Group {
		t.Fatalf("Group(%x) = %d, %v; want %d, %v", key, got, ok, want.Group, wantOK)
	}
}

// checkKey compares every query about key with the model.
func checkKey(t rapid.TB, x *Index, m model, key []byte) {
	checkFloor(t, m, key, x.Floor, x.Group)

	rest := m.from(key)
	var got model
	for e := range x.From(key) {
		got = append(got, e)
		if len(got) == 4 {
			break
		}
	}
	if want := rest[:min(4, len(rest))]; !slices.EqualFunc(got, want, sameEntry) {
		t.Fatalf("From(%x) starts %x; want %x", key, got, want)
	}

	p, end, ok := x.PageFor(key)
	if _, want := m.floor(key); ok != want {
		t.Fatalf("PageFor(%x): ok = %v", key, ok)
	}
	if !ok {
		return
	}
	checkFloor(t, m, key, p.Floor, p.Group)
	after := m.from(p.First())[p.len():]
	if (end == nil) != (len(after) == 0) || end != nil && !bytes.Equal(end, after[0].ID) {
		t.Fatalf("PageFor(%x) ends at %x", key, end)
	}
}

// checkIndex compares the contents of x, and queries near some of its ids and
// page boundaries, with the model, and checks the invariants.
func checkIndex(t rapid.TB, x *Index, m model) {
	if got := slices.Collect(x.From(nil)); x.totals().idCount != len(m) || !slices.EqualFunc(got, m, sameEntry) {
		t.Fatalf("Len is %d and From yields %d entries, unlike the model's %d", x.totals().idCount, len(got), len(m))
	}
	ids := [][]byte{nil, {0xff}}
	for i := 0; i < len(m); i += 1 + len(m)/3 {
		ids = append(ids, m[i].ID)
	}
	pages := slices.Collect(x.pagesFrom(0, 0))
	for i, p := range pages {
		if err := checkPage(p.Bytes()); err != nil {
			t.Fatalf("page %d: %v", i, err)
		}
		if i%(1+len(pages)/3) == 0 {
			ids = append(ids, p.First(), p.last())
		}
	}
	for _, id := range ids {
		for _, key := range around(id) {
			checkKey(t, x, m, key)
		}
	}
	for _, s := range x.spines {
		if s != nil {
			checkSpine(t, s, true)
		}
	}
}

func checkSpine(t rapid.TB, s *spine, isRoot bool) (height int) {
	if n := s.fanout(); n > maxFanout || !isRoot && n < minFanout || len(s.children) == 1 {
		t.Fatalf("a spine node has %d slots", n)
	}
	for i, child := range s.children {
		h := checkSpine(t, child, false)
		if i > 0 && h != height {
			t.Fatalf("siblings are %d and %d high", height, h)
		}
		height = h
	}
	return height + 1
}
